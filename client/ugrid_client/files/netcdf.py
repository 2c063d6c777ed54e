"""netCDF. netCDF4 says what a file means. Without that, SciPy reads classic files that need no more than it knows."""

from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ugrid_protocol.arrays import axis_called
from ugrid_protocol.errors import InvalidProblem, require_extra

from .loaded import Loaded, Options, part_of, pick, squeezed
from .text import CUT_SHORT, bad_file, opened

_BEYOND_SCIPY = ("_Unsigned", "valid_range", "valid_min", "valid_max")
_DEFAULT_FILLS = (9.969209968386869e36, -2147483647, -32767, -127)


class Axis(NamedTuple):
    name: str = ""
    places: Any = None  # its coordinates, not yet read
    unit: object = None


def read_turned(path: Path, data: Any, axes: list[Axis], options: Options) -> Loaded:
    """The wanted part of an array, with its axes in the order z, y, x if their names say which is which."""
    shape = squeezed(data.shape)
    axes, order = axes[-len(shape) :], list(range(len(shape)))
    if all(called := [axis_called(axis.name) for axis in axes]) and len(set(called)) == len(called):
        order = np.argsort(called)[::-1].tolist()
    part = part_of(path, tuple(shape[axis] for axis in order), options)
    values = data[(*[0] * (len(data.shape) - len(shape)), *(part[order.index(axis)] for axis in range(len(shape))))]
    loaded, turned = Loaded(values.transpose(order), part=part).filled(), [axes[axis] for axis in order]
    if order != sorted(order):
        before, after = (", ".join(axis.name for axis in each) for each in (axes, turned))
        loaded.notes.append(f"its axes ({before}) were turned to ({after})")
    places = [None if axis.places is None else np.asarray(axis.places[:], float) for axis in turned]
    return loaded.along(places, [axis.unit for axis in turned])


def _variables(group: Any, within: str = "") -> Iterator[tuple[str, Any]]:
    yield from ((within + name, each) for name, each in group.variables.items() if each.shape)
    for name, inner in getattr(group, "groups", {}).items():
        yield from _variables(inner, f"{within}{name}/")


def _read(path: Path, archive: Any, options: Options) -> tuple[Loaded, Any]:
    found = dict(_variables(archive))
    data = found[name := pick(path, {name: each.shape for name, each in found.items()}, options.variable)]
    group = name[: name.rfind("/") + 1]
    places = [found.get(group + axis, found.get(axis)) for axis in data.dimensions]
    axes = [Axis(axis, each, getattr(each, "units", None)) for axis, each in zip(data.dimensions, places, strict=True)]
    return read_turned(path, data, axes, options), data


def read_netcdf(path: Path, options: Options) -> Loaded:
    from scipy.io import netcdf_file

    with opened(path) as file:
        try:
            if file.read(4) in (b"CDF\x01", b"CDF\x02") and not find_spec("netCDF4"):
                with netcdf_file(path, mmap=False, maskandscale=True) as classic:
                    loaded, data = _read(path, classic, options)
                    if not (
                        any(hasattr(data, key) for key in _BEYOND_SCIPY) or np.isin(data.data, _DEFAULT_FILLS).any()
                    ):
                        return loaded
            with require_extra("netCDF4", "files", f"Reading {path.name}").Dataset(path.resolve()) as archive:
                stored = (each.size * each.dtype.itemsize for each in archive.variables.values())
                if archive.data_model.startswith("NETCDF3") and sum(stored) > path.stat().st_size:
                    raise bad_file(path, CUT_SHORT, "Copy it again.")  # netCDF4 would fill it up with zeros
                return _read(path, archive, options)[0]
        except InvalidProblem:
            raise
        except (OSError, ValueError, LookupError, TypeError, RuntimeError):
            raise bad_file(path, "is not a netCDF file that can be read", "Save it again as netCDF-4.") from None
