"""TIFF: pictures, scientific images with values of their own, GeoTIFF, and stacks of pages."""

import logging
import struct
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from ugrid_protocol import InvalidProblem
from ugrid_protocol.errors import require_extra

from . import images
from .loaded import Loaded, Options, require_room
from .text import bad_file, opened

_BLACK_IS_ZERO, _PALETTE = 1, 3
_ORIENTATION, _PIXEL_SCALE, _NO_DATA = 274, 33550, 42113


def read_tiff(path: Path, options: Options) -> Loaded:
    import tifffile

    logging.getLogger("tifffile").setLevel(logging.CRITICAL)  # a damaged file gets one message, below
    with opened(path) as file:
        try:
            with tifffile.TiffFile(file) as tiff:
                return _read(path, tiff, options)
        except InvalidProblem:
            raise
        except (OSError, ValueError, LookupError, RuntimeError, TypeError, struct.error, zlib.error):
            raise bad_file(path, "is not a TIFF that can be read", "Save it again, or as .npy.") from None


def _read(path: Path, tiff: Any, options: Options) -> Loaded:
    import tifffile

    page, series = tiff.pages.first, tiff.series
    tags = {tag.code: tag.value for tag in page.tags if tag.code in (_ORIENTATION, _PIXEL_SCALE, _NO_DATA)}
    is_pixels = page.dtype in (np.uint8, np.uint16, np.bool_) and not tags.keys() & {_PIXEL_SCALE, _NO_DATA}
    plain = page.photometric == _BLACK_IS_ZERO or (page.photometric == _PALETTE and options.raw)
    decodable = page.compression in tifffile.TIFF.DECOMPRESSORS and page.predictor in tifffile.TIFF.UNPREDICTORS
    planar = page.planarconfig == 2 and series[0].kind == "shaped"  # how a stack of 3 or 4 slices is often saved
    if (
        is_pixels
        and not planar
        and not (plain and decodable and page.samplesperpixel == 1 and tags.get(_ORIENTATION, 1) == 1)
    ):
        return images.read_picture(path, options)
    if not decodable:
        require_extra("imagecodecs", "files", f"Reading {path.name}")
    if "C" in series[0].axes or (page.samplesperpixel > 1 and not planar and series[0].kind != "shaped"):
        raise bad_file(path, "holds several channels", "Save the one that is meant.")
    shapes = [tuple(n for n in each.shape[:-2] if n > 1) + each.shape[-2:] for each in series]
    if len(set(shapes)) > 1:
        raise bad_file(path, "holds images of different sizes", "Save the one that is meant.")
    require_room(path, shape := (len(series), *shapes[0])[len(series) == 1 :])
    values = (
        np.stack([each.asarray() for each in series]) if len(series) > 1 else series[0].asarray(maxworkers=4)
    ).reshape(shape)
    loaded = images.of_pixels(values, options) if is_pixels else Loaded(values, is_picture=_PIXEL_SCALE not in tags)
    if _PIXEL_SCALE in tags and values.ndim == 2:
        loaded.spacing = tuple(map(float, tags[_PIXEL_SCALE][1::-1]))
    elif (imagej := tiff.imagej_metadata or {}).get("unit", "pixel") != "pixel":
        loaded.spacing = (float(imagej.get("spacing", 1)), *(1 / n for n in page.resolution[::-1]))[-values.ndim :]
        loaded.notes.append(f"lengths are in {imagej['unit']!a}")
    return loaded.without([float(tags[_NO_DATA])] if _NO_DATA in tags else [])
