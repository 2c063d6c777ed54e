"""GeoTIFF. rasterio says what it means. Without that, only a cell's size and the mark for no data are read."""

import warnings
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from ugrid_protocol.errors import require_extra
from ugrid_protocol.place import Place

from .loaded import Loaded, Options, part_of

_PIXEL_SCALE, _TRANSFORMATION, _METADATA, _NO_DATA = 33550, 34264, 42112, 42113


def is_map(page: Any) -> bool:
    return any(code in page.tags for code in (_PIXEL_SCALE, _TRANSFORMATION, _METADATA, _NO_DATA))


def read_map(path: Path, page: Any, options: Options) -> Loaded | None:
    """None if rasterio is not installed, and the file can do without it."""
    if not (find_spec("rasterio") or _TRANSFORMATION in page.tags or "scale" in page.tags.valueof(_METADATA, "")):
        return None
    rasterio = require_extra("rasterio", "files", f"Reading {path.name}")
    with warnings.catch_warnings(action="ignore"), rasterio.open(path.resolve(), driver="GTiff") as source:
        part = part_of(path, source.shape, options)
        stored = source.read(1, window=tuple((each.start, each.stop) for each in part), masked=True)
        loaded = Loaded(stored, part=part).filled()
        if (scale := (source.scales[0], source.offsets[0])) != (1, 0):
            loaded.values = loaded.values * np.float64(scale[0]) + scale[1]
            loaded.notes.append("unpacked as {:g} × stored + {:g}".format(*scale))
        if not source.transform.is_identity:
            loaded.place = Place(tuple(source.transform)[:6], source.crs.to_wkt() if source.crs else None)
            loaded.sized(loaded.place.spacing, [source.crs and source.crs.linear_units])
        if source.crs and source.crs.is_geographic:
            loaded.warnings.append("its cells are in degrees, and so are not square on the ground; project it first")
    return loaded


def with_tags(page: Any, loaded: Loaded) -> Loaded:
    """For a map that tifffile has read."""
    if _PIXEL_SCALE in page.tags and loaded.values.ndim == 2:
        loaded.sized(page.tags.valueof(_PIXEL_SCALE)[1::-1])
        loaded.notes.append("its place on the map is read only with the [files] extra")
    return loaded.without([float(page.tags.valueof(_NO_DATA))] if _NO_DATA in page.tags else [])
