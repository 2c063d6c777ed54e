"""One array from a file, by its suffix, or from a folder of slices."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ugrid_protocol import InputWarning, InvalidProblem
from ugrid_protocol.arrays import Array, Mask, as_field, as_mask, as_real
from ugrid_protocol.errors import printable

from . import binary, hdf5, images, netcdf, sheets, volumes
from .labels import from_colours, from_palette
from .loaded import Loaded, Options, part_of
from .segment import segmented
from .slices import read_slices
from .tables import read_table
from .text import bad_file
from .tiff import read_tiff
from .zarr_stores import is_zarr, read_zarr

_TEXT = (".csv", ".tsv", ".txt", ".dat", ".tab", ".xyz", ".asc")
_READERS: dict[tuple[str, ...], Callable[[Path, Options], Loaded]] = {
    (".npy", ".npz"): binary.read_numpy,
    (".mat",): binary.read_matlab,
    (".h5", ".hdf5", ".hdf"): hdf5.read_hdf5,
    (".nc", ".nc4", ".cdf"): netcdf.read_netcdf,
    (*_TEXT, *(f"{suffix}.gz" for suffix in _TEXT)): read_table,
    sheets.SUFFIXES: sheets.read_workbook,
    (".tif", ".tiff"): read_tiff,
    images.SUFFIXES: images.read_picture,
    (".raw", ".bin", ".vol"): binary.read_raw,
    volumes.ITK_SUFFIXES: volumes.read_with_itk,
    (".vti",): volumes.read_vti,
    (".zarr",): read_zarr,
}
READERS = {suffix: reader for suffixes, reader in _READERS.items() for suffix in suffixes}


def suffix_of(path: Path) -> str:
    """With the one before .gz."""
    return "".join(path.suffixes[-2 if path.suffix.lower() == ".gz" else -1 :]).lower()


def read_file(path: str | PathLike[str], **options: Any) -> Loaded:
    """An array in its own type, with the file's spacing and how it was read. `options` are those of `load_field`."""
    path, chosen = Path(path), Options(**options)
    if chosen.decimal not in (None, ".", ","):
        raise InvalidProblem("decimal", "is neither '.' nor ','", "Give one of the two.")
    loaded = _read(path, replace(chosen, raw=True) if chosen.threshold is not None else chosen)
    if chosen.crop is not None:
        _crop(path, loaded, chosen)
    if loaded.is_rgb:
        from_colours(loaded)
    elif loaded.palette is not None:
        from_palette(loaded, for_threshold=chosen.threshold is not None)
    return loaded if chosen.threshold is None else segmented(path, loaded, chosen.threshold)


def _read(path: Path, options: Options) -> Loaded:
    if path.is_dir() and is_zarr(path):
        loaded = read_zarr(path, options)
    elif path.is_dir():
        files = [each for each in path.iterdir() if suffix_of(each) in READERS and not each.name.startswith(".")]
        loaded = read_slices(path, files, _read, options)
    elif suffix_of(path) in READERS:
        loaded = READERS[suffix_of(path)](path, options)
    else:
        kinds = ", ".join(suffix for suffix in READERS if suffix.removesuffix(".gz") not in _TEXT[1:-1])
        raise bad_file(path, "is not a kind of file that can be read", f"Save it as one of: {kinds}.")
    loaded.values = as_real(printable(path.name), loaded.values)
    return loaded


def _crop(path: Path, loaded: Loaded, options: Options) -> None:
    """What its reader has not done already."""
    if loaded.part is None:
        loaded.part = part_of(path, loaded.values.shape, options)
        loaded.values = loaded.values[loaded.part].copy()
        loaded.stored = None if loaded.stored is None else loaded.stored[loaded.part].copy()
    if loaded.place:
        loaded.place = loaded.place.from_cell(*(each.start for each in loaded.part))
    loaded.notes.append(f"cropped to {','.join(f'{each.start}:{each.stop}' for each in loaded.part)}")


def read_field(path: str | PathLike[str], **options: Any) -> Loaded:
    loaded = read_file(path, **options)
    if labels := images.looks_labelled(loaded):
        loaded.warnings.append(
            f"it holds only the values {', '.join(map(str, labels))}, which look like labels but were read as "
            "brightness; --materials gives each label a κ, and --raw keeps the values"
        )
    loaded.values = np.asarray(as_field(printable(Path(path).name), loaded.values))
    return loaded


def read_mask(path: str | PathLike[str], invert: bool = False, **options: Any) -> Loaded:
    loaded = read_file(path, **options | {"raw": False})
    mask = (
        images.dark_part(loaded)
        if loaded.is_picture
        else np.asarray(as_mask(printable(Path(path).name), loaded.values))
    )
    loaded.values = ~mask if invert else mask
    if invert:
        loaded.notes.append("inverted")
        loaded.warnings = [warning for warning in loaded.warnings if "--invert" not in warning]
    return loaded


def _warned(path: str | PathLike[str], loaded: Loaded) -> Array:
    for warning in loaded.warnings:
        warnings.warn(f"{printable(str(path), 200)}: {warning}.", InputWarning, stacklevel=3)
    return loaded.values


def load_field(path: str | PathLike[str], **options: Any) -> Array:
    """A 2D or 3D array from a file, or from a folder of slices. In a picture, black is 0 and white is 1.

    `variable` picks one of several arrays, columns or sheets. `raw=True` keeps a picture's stored values. Raw bytes
    need `shape` and perhaps `dtype`. `decimal` ("." or ","), `header`, `index` and `points` are needed only where a
    table is ambiguous; the error then says which. `crop="0:100,:,50:150"` reads a part. `threshold`, which is "otsu" or
    a number, turns a grey scan into the labels 0 and 1.
    """
    return _warned(path, read_field(path, **options))


def load_labels(path: str | PathLike[str], **options: Any) -> Array:
    """A segmented image or volume, with its labels as they are stored, for use with `materials`."""
    return _warned(path, read_file(path, **options | {"raw": True}))


def load_mask(path: str | PathLike[str], *, invert: bool = False, **options: Any) -> Mask:
    """True where a picture is black, or where any other file holds 1. Takes the options of `load_field`."""
    return _warned(path, read_mask(path, invert, **options))
