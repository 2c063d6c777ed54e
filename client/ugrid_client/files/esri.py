"""ESRI's ASCII grids, as GIS programs write them."""

import re
from pathlib import Path

import numpy as np

from ugrid_protocol.place import Place

from .loaded import Loaded, require_room
from .text import bad_file, read_text

_ENTRY = re.compile(r"\s*(ncols|nrows|[xy]ll(?:corner|center)|cellsize|d[xy]|nodata_value)\s+(\S+)", re.IGNORECASE)


def is_esri(text: str) -> bool:
    return bool(_ENTRY.match(text))


def read_esri(path: Path, text: str) -> Loaded:
    """Row 0 is the northern edge, as in the file. Its lines need not be the grid's rows."""
    text, header, start = text.replace(",", "."), {}, 0
    try:
        while entry := _ENTRY.match(text, start):
            header[entry[1].lower()], start = float(entry[2]), entry.end()
        shape, values = (int(header["nrows"]), int(header["ncols"])), np.array(text[start:].split(), float)
    except (ValueError, KeyError, OverflowError):
        raise bad_file(path, "is not a whole ESRI grid", "It needs ncols and nrows, and then only numbers.") from None
    require_room(path, shape)
    if values.size != shape[0] * shape[1]:
        raise bad_file(
            path, f"holds {values.size:,} values, but its header says {shape[0]}×{shape[1]}", "Export it again."
        )
    steps = [header.get(key, header.get("cellsize")) for key in ("dy", "dx")]
    loaded = Loaded(values.reshape(shape), notes=["row 0 is north"]).sized(steps)
    if loaded.spacing:
        (dy, dx), known = loaded.spacing, path.with_name(f"{path.name.partition('.')[0]}.prj")
        west, south = (
            header.get(f"{n}llcorner", header.get(f"{n}llcenter", h / 2) - h / 2) for n, h in (("x", dx), ("y", dy))
        )
        loaded.place = Place(
            (dx, 0, west, 0, -dy, south + shape[0] * dy), read_text(known) if known.is_file() else None
        )
    return loaded.without([header.get("nodata_value", -9999)])
