"""The parts of the OpenAPI document that FastAPI cannot see, because bodies are decoded by hand."""

from typing import Any

import numpy as np
from fastapi import FastAPI

from ugrid_protocol.codecs import frames, json_body, npz
from ugrid_protocol.codecs.packed import pack
from ugrid_protocol.errors import Refusal
from ugrid_protocol.keys import MOST_PROBLEMS
from ugrid_protocol.problem import KINDS

_BYTES = {"schema": {"type": "string", "format": "binary"}}
_HOLE = np.pad(np.ones((1, 1), int), 2)

EXAMPLES: dict[str, tuple[str, dict[str, Any]]] = {
    "poisson": ("A uniform source on the unit square", {"shape": [9, 9], "spacing": 0.125, "source": 1}),
    "mask": (
        "A fixed node, as nested lists",
        {"boundary_mask": _HOLE.tolist(), "boundary_values": _HOLE.tolist()},
    ),
    "helmholtz": (
        "A base64 array",
        {"equation": "helmholtz", "k2": 0.5, "rhs": pack(_HOLE.astype(np.float32))},
    ),
    "permeability": (
        "The permeability of a slit",
        {"equation": "stokes", "pores": [[0, 0], *[[1, 1]] * 6, [0, 0]], "axis": "x", "spacing": 1e-6},
    ),
    "transport": (
        "The effective conductivity of two layers",
        {"conductivity": [[1, 3], [1, 3]], "sides": {"x-": {"value": 1}, "x+": {"value": 0}}, "outputs": ["transport"]},
    ),
    "time": (
        "A bar whose end is heated for a while",
        {
            "shape": [1, 20],
            "sides": {"x-": {"value": 100}},
            "times": [10, 50, 100],
            "schedule": {"x-": {"times": [30, 40], "factors": [1, 0]}},
            "probes": [[5, 0.5]],
        },
    ),
    "convection": (
        "Upwind flow",
        {"equation": "convection_diffusion", "shape": [9, 17], "velocity_x": 3, "scheme": "upwind", "source": 1},
    ),
}

SOLVE_BODY = {
    "required": True,
    "content": {
        json_body.MEDIA_TYPE: {
            "schema": {"oneOf": [{"$ref": f"#/components/schemas/{kind.__name__}"} for kind in KINDS.values()]},
            "examples": {
                name: {"summary": summary, "value": {"equation": "poisson"} | body}
                for name, (summary, body) in EXAMPLES.items()
            },
        },
        npz.MEDIA_TYPE: _BYTES,
        frames.MEDIA_TYPE: _BYTES,
    },
}
_KEYS = {"type": "object", "description": "Keys of a problem, as for POST /solve."}
BATCH_BODY = {
    "required": True,
    "content": {
        json_body.MEDIA_TYPE: {
            "schema": {
                "type": "object",
                "properties": {
                    "shared": _KEYS,
                    "problems": {"type": "array", "items": _KEYS, "minItems": 1, "maxItems": MOST_PROBLEMS},
                },
                "required": ["problems"],
                "additionalProperties": False,
            },
            "example": {"shared": {"equation": "poisson", "shape": [9, 9]}, "problems": [{"source": 1}, {"source": 2}]},
        },
        frames.MEDIA_TYPE: _BYTES,
    },
}
UPLOAD_TYPE = "application/octet-stream"
UPLOAD_BODY = {"required": True, "content": {UPLOAD_TYPE: _BYTES}}
FRAME_ANSWER: dict[str, Any] = {"content": {frames.MEDIA_TYPE: _BYTES}}


def complete(app: FastAPI) -> None:
    generate = app.openapi

    def document() -> dict[str, Any]:
        described = generate()
        components = described["components"]
        components["schemas"]["Refusal"] = Refusal.model_json_schema()
        for kind in KINDS.values():
            schema = components["schemas"][kind.__name__] = kind.model_json_schema()
            schema["required"] = ["equation", *schema.get("required", [])]
            del schema["properties"]["shape"]["default"]
        components["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
        described["security"] = [{"key": []}, {}]
        return described

    app.openapi = document  # type: ignore[method-assign]
