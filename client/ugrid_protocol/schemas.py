"""JSON Schema for the values that pydantic cannot describe by itself."""

from typing import Any

from .keys import MOST_PROBES, MOST_TIMES
from .sides import NAMES

Schema = dict[str, Any]

OUTPUT_NAMES = (
    "solution",
    "flows",
    "flux",
    "face_flux",
    "probes",
    "transport",
    "snapshots",
    "terminal_matrix",
    "permeability",
)
_NUMBER, _NULL = {"type": "number"}, {"type": "null"}
_POSITIVE = {"type": "number", "exclusiveMinimum": 0}


def _list(item: Schema, least: int = 1, **more: Any) -> Schema:
    return {"type": "array", "items": item, "minItems": least, **more}


def _object(**properties: Schema) -> Schema:
    return {"type": "object", "properties": properties, "required": list(properties), "additionalProperties": False}


def _nested(*kinds: str) -> list[Schema]:
    rows = _list(_list({"type": list(kinds)}), title="Rows")
    return [rows, _list(rows, title="Planes of rows")]


SHAPE = _list({"type": "integer", "minimum": 1}, 2, maxItems=3)
SPACING = {"anyOf": [_POSITIVE, _list(_POSITIVE, 2, maxItems=3)]}
PACKED = _object(
    dtype={"type": "string", "examples": ["float32"]},
    shape=SHAPE | {"minItems": 1},
    data={"type": "string", "description": "Base64 of the little-endian, row-major bytes."},
) | {"title": "Base64 array"}
FIELD = {"anyOf": [_NUMBER, *_nested("number", "null"), PACKED]}
OPTIONAL_FIELD = {"anyOf": [*FIELD["anyOf"], _NULL]}
MASK = {"anyOf": [*_nested("boolean", "integer"), PACKED, _NULL]}
SOLUTION = {"anyOf": [*_nested("number", "null"), _NULL]}
OUTPUTS = _list({"enum": list(OUTPUT_NAMES)}, 0)
POINTS = {"anyOf": [_list(_list(_NUMBER, 2, maxItems=3), maxItems=MOST_PROBES), _NULL]}
_AT_POINTS = _list({"type": ["number", "null"]})
POINT_VALUES = {"anyOf": [_AT_POINTS, _list(_AT_POINTS, 0, title="At each time"), _NULL]}
SNAPSHOTS = {"anyOf": [_list({"anyOf": _nested("number", "null")}, 0), _NULL]}
NUMBERING = {"anyOf": [*_nested("integer"), PACKED, _NULL]}
TERMINALS = {"anyOf": [*NUMBERING["anyOf"], _object(points=_list(_list(_NUMBER, 2, maxItems=3)))]}
_AT_TERMINAL = {"anyOf": [_object(value=_NUMBER), _object(flow=_NUMBER), {"enum": ["floating"]}]}
TERMINAL_CONDITIONS = {"anyOf": [{"type": "object", "additionalProperties": _AT_TERMINAL}, _NULL]}
CONTACTS = {"anyOf": [_list(_list({"type": ["number", "string"]}, 3, maxItems=3), 0), _NULL]}
AXIS = {"anyOf": [{"type": "integer"}, {"enum": ["x", "y", "z", "all"]}]}
MATRIX = _list(_list({"type": ["number", "null"]}))
_EVEN_TIMES = _object(until=_POSITIVE, every=_POSITIVE)
TIMES = {"anyOf": [_list({"type": "number", "minimum": 0}, maxItems=MOST_TIMES), _EVEN_TIMES, _NULL]}
_COURSE = _object(times=_list(_NUMBER), factors=_list(_NUMBER))
SCHEDULE = {"anyOf": [{"type": "object", "additionalProperties": _COURSE}, _NULL]}
CAPACITY = {"anyOf": [*FIELD["anyOf"], {"type": "object", "additionalProperties": _POSITIVE, "title": "By label"}]}
MATERIALS = {"anyOf": [{"type": "object", "additionalProperties": {"type": "number", "minimum": 0}}, _NULL]}

_FACE = {"anyOf": [_NUMBER, _list(_NUMBER), _list(_list(_NUMBER)), PACKED]}
_CONDITION = {
    "anyOf": [
        _object(value=_FACE),
        _object(flux=_FACE),
        _object(h=_FACE, ambient=_FACE),
        {"enum": ["insulated", "periodic"]},
    ]
}
SIDES = {
    "anyOf": [{"type": "object", "propertyNames": {"enum": list(NAMES)}, "additionalProperties": _CONDITION}, _NULL]
}
