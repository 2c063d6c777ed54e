"""One array from a file, by its suffix."""

import io
import zipfile
import zlib
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ugrid_protocol import InvalidProblem
from ugrid_protocol.arrays import Array, Mask, as_field, as_mask
from ugrid_protocol.errors import printable

from . import images
from .tables import read_table
from .text import bad_file, read_bytes

_TABLES = (".csv", ".tsv", ".txt", ".dat", ".tab")
_DAMAGE = (ValueError, OSError, EOFError, TypeError, LookupError, zipfile.BadZipFile, zlib.error)


def load_field(
    path: str | PathLike[str],
    *,
    variable: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    shape: tuple[int, ...] | None = None,
) -> Array:
    """A matrix from .npy, .npz, MATLAB .mat, a text table or an image (black is 0, white is 1).

    `variable` picks one of several arrays in a file. `decimal` ("." or ","), `header` (whether a first row of
    numbers is a heading) and `shape` are needed only where a table is ambiguous.
    """
    path = Path(path)
    suffix = path.suffix.lower()
    if decimal not in (None, ".", ","):
        raise InvalidProblem("decimal", "is neither '.' nor ','", "Give one of the two.")
    if suffix in _TABLES:
        values = read_table(path, decimal, header, shape)
    elif suffix in images.SUFFIXES:
        values = images.read_brightness(path)
    elif suffix in (".npy", ".npz", ".mat"):
        values = _pick(path, _read_binary(path, suffix), variable)
    else:
        kinds = ", ".join((".npy", ".npz", ".mat", *_TABLES, *images.SUFFIXES))
        raise bad_file(path, "is not a kind of file that can be read", f"Save it as one of: {kinds}.")
    field = as_field(path.name, values)
    if not isinstance(field, np.ndarray):
        raise bad_file(path, "holds a single number", "Give the number itself, or a 2-D array.")
    return field


def load_mask(path: str | PathLike[str], *, invert: bool = False, **options: Any) -> Mask:
    """True where an image is black, or where any other file holds 1. Takes the options of `load_field`."""
    path = Path(path)
    if path.suffix.lower() in images.SUFFIXES:
        mask = images.read_dark(path)
    else:
        mask = np.asarray(as_mask(path.name, load_field(path, **options)))
    return ~mask if invert else mask


def _read_binary(path: Path, suffix: str) -> dict[str, Any]:
    from scipy.io import loadmat
    from scipy.io.matlab import MatReadError

    file = io.BytesIO(read_bytes(path))
    try:
        if suffix == ".mat":
            found = loadmat(file).items()
            return {name: v.toarray() if hasattr(v, "toarray") else v for name, v in found if name[:2] != "__"}
        loaded = np.load(file, allow_pickle=False)
        return {"": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
    except NotImplementedError:
        raise bad_file(path, "is a MATLAB 7.3 (HDF5) file", "Save it again with save(..., '-v7').") from None
    except (*_DAMAGE, MatReadError):
        raise bad_file(path, f"is not a valid {suffix} file of numbers", "Save it again, without objects.") from None


def _pick(path: Path, found: dict[str, Any], variable: str | None) -> Any:
    if variable in found:
        return found[variable or ""]
    matrices = [name for name, value in found.items() if np.ndim(value) == 2 and min(np.shape(value)) > 2]
    if variable is None and (len(matrices) == 1 or len(found) == 1):
        return found[(matrices or list(found))[0]]
    cause = f"has no array '{printable(variable)}'" if variable else f"holds {len(matrices)} grids"
    names = printable(", ".join(matrices or found), 200)
    raise bad_file(path, cause, f"Pick one as FILE:NAME (`variable` in Python), from: {names}.")
