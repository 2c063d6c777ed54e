"""Zarr: a bare array, an OME image, or a dataset with named axes, whose meaning xarray says."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ugrid_protocol.errors import require_extra

from .hdf5 import unpacked
from .loaded import Loaded, Options, pick, read_part
from .netcdf import Axis, read_turned
from .volumes import blamed


def is_zarr(folder: Path) -> bool:
    return any((folder / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def _has_named_axes(array: Any) -> bool:
    return bool(array.attrs.get("_ARRAY_DIMENSIONS") or all(getattr(array.metadata, "dimension_names", None) or [None]))


def read_zarr(path: Path, options: Options) -> Loaded:
    """Of an OME image, the finest level, unless `variable` names another."""
    zarr = require_extra("zarr", "files", f"Reading {path.name}")
    with blamed(path, "Zarr store"):
        root = zarr.open(zarr.storage.LocalStore(path, read_only=True), mode="r")
        if isinstance(root, zarr.Array):
            if _has_named_axes(root) and is_zarr(group := path.resolve().parent):
                return read_zarr(group, replace(options, variable=path.resolve().name))
            return unpacked(read_part(path, root, options), root.attrs)
        found = {name: each for name, each in root.members(max_depth=None) if isinstance(each, zarr.Array)}
        image = root.attrs.get("ome", root.attrs).get("multiscales", [{"datasets": []}])[0]
        levels = {level["path"]: level for level in image["datasets"]}
        shapes = {name: each.shape for name, each in found.items()}
        name = pick(path, shapes, options.variable or next(iter(levels), None))
        if name not in levels and _has_named_axes(found[name]):
            return _read_with_xarray(path, name, options)
        loaded = unpacked(read_part(path, found[name], options), found[name].attrs)
        changes = [
            change for each in (levels.get(name, {}), image) for change in each.get("coordinateTransformations", ())
        ]
        if scales := [change["scale"] for change in changes if change["type"] == "scale"]:
            units = [axis.get("unit") if isinstance(axis, dict) else None for axis in image.get("axes", [None])]
            loaded.sized(np.prod(scales, axis=0).tolist(), units)
        return loaded


class _Values:
    """A variable of xarray's that gives arrays. Only what is indexed is read."""

    def __init__(self, variable: Any) -> None:
        self.variable, self.shape = variable, variable.shape

    def __getitem__(self, index: Any) -> Any:
        return self.variable[index].values


def _read_with_xarray(path: Path, name: str, options: Options) -> Loaded:
    xarray, (group, _, own) = require_extra("xarray", "files", f"Reading {path.name}"), name.rpartition("/")
    plainly = {"chunks": None, "consolidated": False, "decode_times": False, "decode_timedelta": False}
    with xarray.open_zarr(path.resolve(), group=group or None, **plainly) as dataset:
        data = dataset[own]
        axes = [
            Axis(axis, data[axis].values, data[axis].attrs.get("units")) if axis in data.coords else Axis(axis)
            for axis in data.dims
        ]
        return read_turned(path, _Values(data.variable), axes, options)
