"""TIFF: pictures, scientific images with values of their own, and stacks of pages. tifffile says what they mean."""

import logging
import math
import struct
import zlib
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ugrid_protocol import InvalidProblem
from ugrid_protocol.arrays import Array
from ugrid_protocol.errors import require_extra

from . import geotiff, images
from .loaded import Loaded, Options, part_of, require_room
from .text import CUT_SHORT, bad_file, opened

_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE = range(4)
_ORIENTATION = 274
_LARGE_TILE = 2**24  # entries. A tile is unpacked whole, however little of it the image takes.
_DAMAGE = (
    OSError,
    ValueError,
    LookupError,
    RuntimeError,
    TypeError,
    ArithmeticError,
    SyntaxError,
    struct.error,
    zlib.error,
)


def read_tiff(path: Path, options: Options) -> Loaded:
    import tifffile

    logging.getLogger("tifffile").setLevel(logging.CRITICAL)  # a damaged file gets one message, below
    with opened(path) as file:
        try:
            with tifffile.TiffFile(file, _multifile=False) as tiff:  # which opens no other file that this one names
                return _read(path, tiff, options)
        except InvalidProblem:
            raise
        except _DAMAGE:
            raise bad_file(path, "is not a TIFF that can be read", "Save it again, or as .npy.") from None


def _read(path: Path, tiff: Any, options: Options) -> Loaded:
    import tifffile

    page, series = tiff.pages.first, tiff.series[0]
    if _is_cut_short(tiff):
        raise bad_file(path, CUT_SHORT, "Copy it again.")
    if page.is_tiled and math.prod(page.chunks) > max(4 * page.size, _LARGE_TILE):
        raise bad_file(path, "has tiles that are far larger than its image", "Save it again.")
    if geotiff.is_map(page) and len(series.shape) == 2 and (loaded := geotiff.read_map(path, page, options)):
        return loaded
    # A stack of 3 or 4 slices is often saved as the planes of one coloured picture.
    is_array = series.kind == "shaped" and (page.planarconfig == 2 or page.photometric != _RGB)
    is_coloured = page.samplesperpixel > 1 and not is_array
    is_pixels = page.dtype in (np.uint8, np.uint16, np.bool_) and not geotiff.is_map(page) and not _calibration(tiff)
    decodable = page.compression in tifffile.TIFF.DECOMPRESSORS and page.predictor in tifffile.TIFF.UNPREDICTORS
    if is_pixels and _is_for_a_viewer(page, is_coloured, is_array, decodable, options):
        return _with_sizes(tiff, images.read_picture(path, options))
    if not decodable:
        require_extra("imagecodecs", "files", f"Reading {path.name}")
    has_colours = is_coloured and is_pixels and page.dtype == np.uint8 and series.axes[-1] == "S"
    if "C" in series.axes or (is_coloured and not has_colours and series.kind != "shaped"):
        raise bad_file(path, "holds several channels", "Save the one that is meant.")
    values, part = _values(path, tiff, has_colours, options)
    if has_colours:
        loaded = images.of_colours(values)
    elif is_pixels:
        loaded = images.of_pixels(values, options)
    else:
        loaded = _calibrated(Loaded(values, is_picture=not geotiff.is_map(page)), tiff)
    loaded.part, loaded.white_is_zero = part, is_pixels and page.photometric == _WHITE_IS_ZERO
    loaded.is_shown_otherwise = page.photometric in (_WHITE_IS_ZERO, _PALETTE)
    return geotiff.with_tags(page, _with_sizes(tiff, loaded))


def _is_cut_short(tiff: Any) -> bool:
    """tifffile would give the slices that are left. In a whole file, the last page points to no other."""
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    planes = sum(each.size for each in tiff.series) // tiff.pages.first.size
    return any(tiff.filehandle.read(tiff.tiff.offsetsize)) or planes < (tiff.imagej_metadata or {}).get("images", 0)


def _is_for_a_viewer(page: Any, is_coloured: bool, is_array: bool, decodable: bool, options: Options) -> bool:
    """Whether Pillow should read it, as it looks. Labels, and an array that a program saved, are the stored values."""
    if page.photometric == _WHITE_IS_ZERO:
        return not (options.raw or is_array)
    if page.tags.valueof(_ORIENTATION, 1) != 1 or (not decodable and not (is_array and page.samplesperpixel > 1)):
        return True
    if is_coloured:
        return not (options.raw and page.photometric == _RGB and page.planarconfig == 1 and page.dtype == np.uint8)
    return not is_array and page.photometric != _BLACK_IS_ZERO and not (page.photometric == _PALETTE and options.raw)


def _values(path: Path, tiff: Any, has_colours: bool, options: Options) -> tuple[Array, tuple[slice, ...]]:
    """The part that is wanted. Of a stack, only its pages are read."""
    every, channels = tiff.series, (tiff.pages.first.samplesperpixel,) * has_colours
    grids = [each.shape[: len(each.shape) - has_colours] for each in every]
    if len(shapes := {tuple(n for n in grid[:-2] if n > 1) + grid[-2:] for grid in grids}) > 1:
        raise bad_file(path, "holds images of different sizes", "Save the one that is meant.")
    shape = (len(every), *shapes.pop())[len(every) == 1 :]
    part, pages = part_of(path, shape, options), [page for each in every for page in each.pages]
    if any(page is None for page in pages):
        raise bad_file(path, "has some of its slices in other files", "Save it as one file, or as a folder of slices.")
    if options.crop and len(shape) == 3 and len(pages) == shape[0]:
        require_room(path, shape[1:])
        return np.stack(
            [page.asarray().reshape(shape[1:] + channels)[part[1:]].copy() for page in pages[part[0]]]
        ), part
    if options.crop and len(every) == 1 and every[0].dataoffset is not None:  # such as ImageJ's stacks of over 4 GB
        dtype = every[0].dtype.newbyteorder(tiff.byteorder)
        return np.array(np.memmap(path, dtype, "r", every[0].dataoffset, shape + channels)[part]), part
    require_room(path, shape, options)
    values = np.stack([each.asarray() for each in every]) if len(every) > 1 else every[0].asarray(maxworkers=4)
    return values.reshape(shape + channels)[part], part


def _calibration(tiff: Any) -> dict[str, Any]:
    """ImageJ's, which is also how it stores signed values."""
    return imagej if "cf" in (imagej := tiff.imagej_metadata or {}) else {}


def _calibrated(loaded: Loaded, tiff: Any) -> Loaded:
    if not (calibration := _calibration(tiff)):
        return loaded
    if calibration["cf"] != 0:
        loaded.warnings.append("ImageJ's calibration is no straight line, and is not applied")
        return loaded
    offset, factor = float(calibration.get("c0", 0)), float(calibration.get("c1", 1))
    is_whole = loaded.values.dtype.kind in "iu" and factor == 1 and offset % 1 == 0 and abs(offset) < 2**30
    loaded.values = (
        loaded.values.astype(np.int32) + int(offset) if is_whole else loaded.values * np.float64(factor) + offset
    )
    loaded.notes.append(f"calibrated as {factor:g} × stored + {offset:g}")
    return loaded


def _with_sizes(tiff: Any, loaded: Loaded) -> Loaded:
    """Those of OME or ImageJ. A plain TIFF's resolution is for printing."""
    if tiff.is_ome and (pixels := ElementTree.fromstring(tiff.ome_metadata).find(".//{*}Pixels")) is not None:
        keys = [f"PhysicalSize{name}" for name in "ZYX"]
        return loaded.sized(
            [float(pixels.get(key, 0)) for key in keys], [pixels.get(f"{key}Unit", "µm") for key in keys]
        )
    imagej = tiff.imagej_metadata or {}
    if (unit := imagej.get("unit", "pixel")) == "pixel" and "spacing" not in imagej:
        return loaded
    steps = [abs(float(imagej.get("spacing", 0))), *(1 / n for n in tiff.pages.first.resolution[::-1])]
    return loaded.sized(steps, [imagej.get("zunit", unit), imagej.get("yunit", unit), unit])
