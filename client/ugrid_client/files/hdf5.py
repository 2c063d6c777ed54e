"""HDF5, and what is built on it or like it: MATLAB 7.3 and netCDF."""

from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from ugrid_protocol.arrays import Array, axis_called
from ugrid_protocol.errors import InvalidProblem, require_extra

from .loaded import Loaded, Options, pick, require_room, squeezed
from .text import bad_file, opened


def is_hdf5(file: IO[bytes]) -> bool:
    return any(file.seek(start) == start and file.read(4) == b"\x89HDF" for start in (0, 512))


def read_hdf5(path: Path, options: Options, matlab: bool = False) -> Loaded:
    h5py = require_extra("h5py", "files", f"Reading {path.name}")
    found: dict[str, Any] = {}

    def note(name: str, item: Any) -> None:
        is_numbers = isinstance(item, h5py.Dataset) and item.dtype.kind in "biufc" and item.shape
        if is_numbers and not name.startswith("#") and item.attrs.get("MATLAB_class") != b"char":
            found[name] = item

    with opened(path) as file:
        try:
            with h5py.File(file) as archive:
                archive.visititems(note)
                data = found[pick(path, {name: item.shape for name, item in found.items()}, options.variable)]
                if matlab:  # which stores its arrays with the axes reversed
                    require_room(path, data.shape)
                    return Loaded(data[()].T)
                require_room(path, squeezed(data.shape))
                scales = [axis[0] if len(axis) else None for axis in data.dims]
                names = [scale.name.rpartition("/")[2] if scale else "" for scale in scales]
                places = [
                    scale[()] if scale and b"not a netCDF var" not in _bytes(scale.attrs.get("NAME")) else None
                    for scale in scales
                ]
                return _with_conventions(data[()], data.attrs, names, places)
        except InvalidProblem:
            raise
        except (OSError, ValueError, LookupError, RuntimeError):
            raise bad_file(path, "is not an HDF5 file that can be read", "Save it again, or as .npy.") from None


def _bytes(value: Any) -> bytes:
    return value if isinstance(value, bytes) else str(value).encode()


def read_netcdf(path: Path, options: Options) -> Loaded:
    from scipy.io import netcdf_file

    with opened(path) as file:
        if is_hdf5(file):
            return read_hdf5(path, options)
        try:
            file.seek(0)
            with netcdf_file(file, mmap=False) as archive:
                found = archive.variables
                data = found[pick(path, {name: item.shape for name, item in found.items()}, options.variable)]
                require_room(path, squeezed(data.shape))
                places = [found[name].data if name in found else None for name in data.dimensions]
                return _with_conventions(data.data, vars(data), list(data.dimensions), places)
        except InvalidProblem:
            raise
        except (OSError, ValueError, LookupError, TypeError):
            raise bad_file(path, "is not a netCDF file that can be read", "Save it again as netCDF-4.") from None


def _with_conventions(
    values: Array, attributes: Mapping[str, Any], names: list[str], places: list[Array | None]
) -> Loaded:
    """netCDF's: named axes, marks for missing data, and values packed into integers."""
    values = values.reshape(squeezed(values.shape))
    names, places, loaded = names[-values.ndim :], places[-values.ndim :], Loaded(values)
    axes = [axis_called(name) for name in names]
    if all(axes) and len(set(axes)) == len(axes) and axes != sorted(axes, reverse=True):
        order = np.argsort(axes)[::-1]
        loaded.values, places = values.transpose(order), [places[axis] for axis in order]
        loaded.notes.append(
            f"its axes ({', '.join(names)}) were turned to ({', '.join(names[axis] for axis in order)})"
        )
    loaded.without([mark for key in ("_FillValue", "missing_value") for mark in np.ravel(attributes.get(key, []))])
    factor, offset = (
        float(np.ravel(attributes.get(key, usual))[0]) for key, usual in (("scale_factor", 1), ("add_offset", 0))
    )
    if (factor, offset) != (1, 0):
        loaded.values = loaded.values * np.float64(factor) + offset
        loaded.notes.append(f"unpacked as {factor:g} × stored + {offset:g}")
    return loaded.along([None if each is None else np.asarray(each, float) for each in places])
