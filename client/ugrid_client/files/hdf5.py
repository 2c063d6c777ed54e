"""HDF5, and MATLAB 7.3, which is built on it."""

from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from ugrid_protocol.errors import InvalidProblem, printable, require_extra
from ugrid_protocol.moved import forwarding

from . import netcdf
from .loaded import Loaded, Options, pick, require_room
from .text import bad_file, opened

__getattr__ = forwarding(__name__, ["ugrid_client.files.netcdf"], ["read_netcdf"])

_DEEPEST = 20  # groups within groups, which links can make endless


def is_hdf5(file: IO[bytes]) -> bool:
    return any(file.seek(start) == start and file.read(4) == b"\x89HDF" for start in (0, 512))


def _arrays(group: Any, seen: set[Any], within: str = "") -> Iterator[tuple[str, Any]]:
    """With those that links lead to."""
    for name, item in group.items():
        if item is None or item.id in seen or name.startswith("#") or within.count("/") > _DEEPEST:
            continue
        if hasattr(item, "items"):
            yield from _arrays(item, seen | {item.id}, f"{within}{name}/")
        elif getattr(item, "shape", None) and item.dtype.kind in "biufc" and item.attrs.get("MATLAB_class") != b"char":
            yield within + name, item


def read_hdf5(path: Path, options: Options, matlab: bool = False) -> Loaded:
    h5py = require_extra("h5py", "files", f"Reading {path.name}")
    opened(path).close()
    try:
        with h5py.File(path.resolve()) as archive:  # by its name, from which h5py finds the files that it points into
            if "_NCProperties" in archive.attrs:
                return netcdf.read_netcdf(path, options)
            found = dict(_arrays(archive, {archive.id}))
            for name in (name for name in archive if archive.get(name) is None and not found):
                raise bad_file(path, f"has a link '{printable(name)}' that leads nowhere", "Put its file beside it.")
            data = found[pick(path, {name: item.shape for name, item in found.items()}, options.variable)]
            if matlab:  # which stores its arrays with the axes reversed
                require_room(path, data.shape)
                return Loaded(data[()].T)
            _require_sources(path, data, h5py)
            return _with_attributes(path, data, options)
    except InvalidProblem:
        raise
    except (OSError, ValueError, LookupError, RuntimeError, TypeError):
        raise bad_file(path, "is not an HDF5 file that can be read", "Save it again, or as .npy.") from None


def _require_sources(path: Path, data: Any, h5py: Any) -> None:
    """A virtual dataset reads as its fill value wherever a source is missing."""
    own = Path(data.file.filename)
    for name, inner in {
        (each.file_name, each.dset_name) for each in (data.virtual_sources() if data.is_virtual else ())
    }:
        places = [own] if name == "." else [own.parent / name, own.parent / Path(name).name]
        if source := next((place for place in places if place.is_file()), None):
            with h5py.File(source) as other:
                if inner in other:
                    continue
        raise bad_file(
            path, f"points into {printable(name)}:{printable(inner)}, which is missing", "Put that beside it."
        )


def _with_attributes(path: Path, data: Any, options: Options) -> Loaded:
    """With its axes' scales, and the voxel's size as ilastik and Fiji write it."""
    scales = [axis[0] if len(axis) else None for axis in data.dims]
    axes = [
        netcdf.Axis(each.name.rpartition("/")[2], each, each.attrs.get("units")) if each else netcdf.Axis()
        for each in scales
    ]
    loaded = unpacked(netcdf.read_turned(path, data, axes, options), data.attrs)
    if "element_size_um" in data.attrs:
        loaded.sized(np.ravel(data.attrs["element_size_um"]).tolist(), ["µm"])
    return loaded


def unpacked(loaded: Loaded, attributes: Any) -> Loaded:
    """By the attributes for no-data and packing that programs borrow from netCDF."""
    loaded.without([mark for key in ("_FillValue", "missing_value") for mark in np.ravel(attributes.get(key, []))])
    factor, offset = (
        float(np.ravel(attributes.get(key, usual))[0]) for key, usual in (("scale_factor", 1), ("add_offset", 0))
    )
    if (factor, offset) != (1, 0):
        loaded.values = loaded.values * np.float64(factor) + offset
        loaded.notes.append(f"unpacked as {factor:g} × stored + {offset:g}")
    return loaded
