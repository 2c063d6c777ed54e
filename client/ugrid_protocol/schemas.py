"""JSON Schema for the values that pydantic cannot describe by itself."""

from typing import Any


def _pair(item: dict[str, Any]) -> dict[str, Any]:
    return {"type": "array", "items": item, "minItems": 2, "maxItems": 2}


def _rows(*kinds: str) -> dict[str, Any]:
    row = {"type": "array", "items": {"type": list(kinds)}, "minItems": 3}
    return {"type": "array", "title": "Nested lists", "items": row, "minItems": 3}


_POSITIVE = {"type": "number", "exclusiveMinimum": 0}

SHAPE = _pair({"type": "integer", "minimum": 3})
SPACING = {"anyOf": [_POSITIVE, _pair(_POSITIVE)]}
PACKED = {
    "type": "object",
    "title": "Base64 array",
    "properties": {
        "dtype": {"type": "string", "examples": ["float32"]},
        "shape": SHAPE,
        "data": {"type": "string", "description": "Base64 of the little-endian, row-major bytes."},
    },
    "required": ["dtype", "shape", "data"],
    "additionalProperties": False,
}
FIELD = {"anyOf": [{"type": "number"}, _rows("number", "null"), PACKED]}
MASK = {"anyOf": [_rows("boolean", "integer"), PACKED, {"type": "null"}]}
SOLUTION = {"anyOf": [_rows("number", "null"), {"type": "null"}]}
