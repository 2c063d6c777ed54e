"""One array from a file, by its suffix, or from a folder of slices."""

import re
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

from . import binary, hdf5, images, sheets
from .loaded import Loaded, Options, require_room
from .tables import read_table
from .text import bad_file
from .tiff import read_tiff

_READERS: dict[tuple[str, ...], Callable[[Path, Options], Loaded]] = {
    (".npy", ".npz"): binary.read_numpy,
    (".mat",): binary.read_matlab,
    (".h5", ".hdf5", ".hdf"): hdf5.read_hdf5,
    (".nc", ".nc4", ".cdf"): hdf5.read_netcdf,
    (".csv", ".tsv", ".txt", ".dat", ".tab", ".xyz", ".asc"): read_table,
    sheets.SUFFIXES: sheets.read_workbook,
    (".tif", ".tiff"): read_tiff,
    images.SUFFIXES: images.read_picture,
    (".raw", ".bin", ".vol"): binary.read_raw,
}
READERS = {suffix: reader for suffixes, reader in _READERS.items() for suffix in suffixes}


def read_file(path: str | PathLike[str], **options: Any) -> Loaded:
    """An array in its own type, with the file's spacing and how it was read. `options` are those of `load_field`."""
    path, chosen = Path(path), Options(**options)
    if chosen.decimal not in (None, ".", ","):
        raise InvalidProblem("decimal", "is neither '.' nor ','", "Give one of the two.")
    if not path.is_dir() and path.suffix.lower() not in READERS:
        raise bad_file(path, "is not a kind of file that can be read", f"Save it as one of: {', '.join(READERS)}.")
    loaded = _read_slices(path, chosen) if path.is_dir() else READERS[path.suffix.lower()](path, chosen)
    loaded.values = as_real(printable(path.name), loaded.values)
    return loaded


def _read_slices(folder: Path, options: Options) -> Loaded:
    """In the order of the numbers in their names, so that 2.png comes before 10.png."""

    def numbered(path: Path) -> list[Any]:
        return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"([0-9]+)", path.name.lower()))]

    files = [path for path in folder.iterdir() if path.suffix.lower() in READERS and not path.name.startswith(".")]
    pictures = [path for path in files if path.suffix.lower() in (*images.SUFFIXES, ".tif", ".tiff")]
    files = sorted(pictures or files, key=numbered)  # a scanner puts its log beside the slices
    if len(files) < 2 or len({tuple(numbered(path)[::2]) for path in files}) > 1:
        raise bad_file(folder, "does not hold one series of slices", "Keep only files whose names differ in a number.")
    options = replace(options, shape=options.shape and options.shape[-2:])
    pages = [read_file(files[0], **vars(options))]
    require_room(folder, (len(files), *pages[0].values.shape))
    loaded = images.stacked(folder, pages + [read_file(path, **vars(options)) for path in files[1:]])
    loaded.notes.append(f"{len(files)} slices, from {printable(files[0].name)} to {printable(files[-1].name)}")
    if len(set(np.diff([numbered(path)[-2] for path in files]))) > 1:
        loaded.warnings.append("the slices' numbers have gaps, so some may be missing")
    return loaded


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
    table is ambiguous; the error then says which.
    """
    return _warned(path, read_field(path, **options))


def load_labels(path: str | PathLike[str], **options: Any) -> Array:
    """A segmented image or volume, with its labels as they are stored, for use with `materials`."""
    return _warned(path, read_file(path, **options | {"raw": True}))


def load_mask(path: str | PathLike[str], *, invert: bool = False, **options: Any) -> Mask:
    """True where a picture is black, or where any other file holds 1. Takes the options of `load_field`."""
    return _warned(path, read_mask(path, invert, **options))
