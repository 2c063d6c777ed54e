"""The three encodings of a request. Each decoder checks sizes before it allocates, and none runs code."""

from collections.abc import Callable
from typing import Any

from . import frames, json_body, npz
from .limits import Buffer, Limits

DECODERS: dict[str, Callable[[Buffer, Limits], dict[str, Any]]] = {
    json_body.MEDIA_TYPE: json_body.decode,
    npz.MEDIA_TYPE: npz.decode,
    frames.MEDIA_TYPE: frames.decode,
}

__all__ = ["DECODERS", "Buffer", "Limits", "frames", "json_body", "npz"]
