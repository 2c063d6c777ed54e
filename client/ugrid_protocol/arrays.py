"""Turns whatever a user holds into the three array types that the solver reads."""

import re
import warnings
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import InputWarning, InvalidProblem

Array = NDArray[Any]
Mask = NDArray[np.bool_]
FieldValue = float | Array

MAX_NODES = 4097 * 4097
MAX_VOXELS = 512**3

# The solution is linear in these, so that a complex one can be split into two real problems.
_DATA = ("rhs", "source", "boundary_values", "wall_flux", "wall_ambient", "initial_guess", "initial_values")
_COEFFICIENTS = ("k2", "conductivity", "alpha", "beta", "velocity", "wall_h", "capacity")


_ALIASES = {
    "x": ("x", "lon", "long", "longitude", "easting", "east", "r", "j", "col", "column", "points:0", "points_0"),
    "y": ("y", "lat", "latitude", "northing", "north", "i", "row", "points:1", "points_1"),
    "z": ("z", "depth", "lev", "level", "points:2", "points_2"),
}


def axis_called(name: str) -> str:
    """The axis that a name like "X (m)", "y_m" or "lat" stands for, or "" if none."""
    word = re.match(r"points[:_]\d|[a-z]+(?=$|[ _(\[-])", name.strip().lower())
    return next((axis for axis, aliases in _ALIASES.items() if word and word[0] in aliases), "")


def first_index(bad: Array) -> tuple[int, ...]:
    """The first true position, in row-major order."""
    return tuple(int(i) for i in np.unravel_index(int(np.argmax(bad)), bad.shape))


def is_set(value: Any) -> bool:
    """Whether a number, or any entry of an array, is other than 0. NaN is not."""
    return bool(value if isinstance(value, float | bool) else np.any(np.abs(value) > 0))


def ragged(key: str, row: int, length: int, expected: int) -> InvalidProblem:
    return InvalidProblem(
        key, f"row {row} has {length} values, but row 0 has {expected}", "Make all rows the same length."
    )


def as_field(key: str, value: Any) -> FieldValue:
    """A number, or a C-ordered native float32 or float64 grid. Such a grid is not copied."""
    array = as_real(key, value)
    if array.ndim == 0:
        return float(array)
    require_grid(key, array)
    if array.dtype in (np.float32, np.float64) and array.flags.c_contiguous:
        return array  # itself and not a view, so that an array that serves two keys is still seen to be one
    with np.errstate(over="ignore", invalid="ignore"):
        return np.ascontiguousarray(array, np.float32 if np.can_cast(array.dtype, np.float32) else np.float64)


def as_mask(key: str, value: Any) -> Mask | None:
    """A C-ordered boolean grid, from booleans, 0/1 or 0/255."""
    if value is None:
        return None
    if hasattr(value, "getpixel"):  # a PIL image
        cause = f"{key} is a PIL image, in which white counts as true, though in a file that is named black does"
        warnings.warn(f"{cause}. Pass load_mask(path), or an array of booleans.", InputWarning, stacklevel=2)
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        at = list(first_index(np.ma.getmaskarray(value)))
        raise InvalidProblem(key, f"is masked at {at}", "Say what holds there, as with .filled(False).")
    array = as_real(key, value)
    require_grid(key, array)
    if array.dtype == np.bool_:
        array = np.ascontiguousarray(array)
        # Raw bytes may hold a "true" other than 1, which arithmetic on the mask would misread.
        return array if array.view(np.uint8).max(initial=0) <= 1 else array.view(np.uint8) != 0
    mask = np.ascontiguousarray(array != 0)
    bad = mask & (array != (255 if float(array.max(initial=0)) == 255 else 1))
    if bad.any():
        index = first_index(bad)
        raise InvalidProblem(
            key,
            f"holds {array[index]} at {list(index)}, which is neither true nor false",
            "Use booleans, 0 and 1, or 0 and 255.",
        )
    return mask


def as_real(key: str, value: Any) -> Array:
    """An array of real numbers, of any shape. Missing and masked entries become NaN."""
    array = value if type(value) is np.ndarray else _as_array(key, value)
    if array.dtype.kind == "c":
        where = f", first at {list(first_index(array.imag != 0))}" if array.ndim and array.size else ""
        raise InvalidProblem(key, f"is complex{where}", _advice_on_complex(key))
    if array.dtype.kind not in "biuf":
        raise InvalidProblem(key, "is not made of numbers", "Give a number or an array of numbers.")
    return array


def _as_array(key: str, value: Any) -> Array:
    if isinstance(value, str | PathLike):
        fix = "Give a number or an array. In Python, load_field and load_mask read one from a file."
        raise InvalidProblem(key, "is text or a path, and not made of numbers", fix)
    if hasattr(value, "iloc"):  # pandas, whose nullable columns NumPy would see as objects
        columns = list(value.dtypes) if value.ndim == 2 else [value.dtype]
        if all(c.kind in "biuf" for c in columns) and not all(isinstance(c, np.dtype) for c in columns):
            value = value.astype("Float64").to_numpy(np.float64, na_value=np.nan)
    axes = [axis_called(str(name)) for name in getattr(value, "dims", ())]  # xarray's
    if all(axes) and axes != sorted(axes, reverse=True):
        cause = (
            f"{key} has dims {value.dims}, but its axes are taken as {tuple('zyx'[-len(axes) :])}, whatever their names"
        )
        warnings.warn(f"{cause}. Put them in that order with .transpose().", InputWarning, stacklevel=2)
    if hasattr(value, "detach"):  # a torch tensor; NumPy lacks its narrowest floats
        value = value.detach().cpu()
        narrow = value.is_floating_point() and value.element_size() < 4
        value = (value.float() if narrow else value).resolve_conj().numpy()
    if isinstance(value, np.ma.MaskedArray):
        value = np.where(np.ma.getmaskarray(value), np.float32(np.nan), value.data)
    if isinstance(value, int):
        value = float(value) if abs(value) < 10**300 else np.inf
    if isinstance(value, list | tuple) and all(hasattr(row, "__len__") for row in value):
        for index, row in enumerate(value):
            if len(row) != len(value[0]):
                raise ragged(key, index, len(row), len(value[0]))
    try:
        return np.asarray(value)
    except ValueError:
        raise InvalidProblem(key, "is not a rectangular array", "Give rows of equal length.") from None


def _advice_on_complex(key: str) -> str:
    if key in _DATA or key.endswith((".value", ".flux", ".ambient")):
        return "Solve for the real and imaginary parts separately."
    if key.startswith(_COEFFICIENTS) or key.endswith(".h"):
        return "Complex coefficients are not supported. Give a real one."
    return "Complex coefficients are not supported; a source or boundary values can be solved for one part at a time."


def require_grid(key: str, array: Array) -> None:
    if array.ndim not in (2, 3):
        raise not_a_grid(key, array.ndim)


def not_a_grid(key: str, dimensions: int) -> InvalidProblem:
    return InvalidProblem(key, f"has {dimensions} dimensions, not 2 or 3", "Give an array indexed [y, x] or [z, y, x].")
