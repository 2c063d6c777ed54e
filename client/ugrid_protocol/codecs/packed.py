"""An array in JSON as {"dtype", "shape", "data"}, the data being base64."""

import base64
import binascii
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InvalidProblem
from .frames import describe, raw
from .limits import Limits, wrong_length

_PIECE = 2**20  # of text; decoding holds the GIL, so it goes a piece at a time


def pack(array: Array) -> dict[str, Any]:
    return describe(array) | {"data": base64.b64encode(raw(array)).decode()}


def unpack(key: str, packed: Mapping[str, Any], limits: Limits) -> Array:
    if set(packed) != {"dtype", "shape", "data"} or not isinstance(packed["data"], str | memoryview):
        raise InvalidProblem(key, "is an object, but not an array", "Give exactly dtype, shape and data (base64).")
    dtype, shape, size = limits.layout(key, packed["dtype"], packed["shape"])
    text = packed["data"].encode(errors="replace") if isinstance(packed["data"], str) else packed["data"]
    if len(text) * 3 // 4 < size:
        raise wrong_length(key, len(text) * 3 // 4 - bytes(text[-2:]).count(b"="), size)
    limits.allocate(key, size)
    data, filled, rest = np.empty(size, np.uint8), 0, b""
    for start in range(0, len(text), _PIECE):
        # Some encoders wrap lines or escape slashes.
        piece = (rest + bytes(text[start : start + _PIECE])).replace(b"\\/", b"/")
        piece = piece.replace(b"\\n", b"").replace(b"\\r", b"").translate(None, b"\r\n")
        whole = len(piece) if start + _PIECE >= len(text) else (len(piece) - 1) // 4 * 4
        piece, rest = piece[:whole], piece[whole:]
        try:
            decoded = binascii.a2b_base64(piece, strict_mode=True)
        except binascii.Error:
            raise InvalidProblem(key, "has data that is not base64", "Use the standard alphabet, padded.") from None
        if filled + len(decoded) <= size:
            data.data[filled : filled + len(decoded)] = decoded
        filled += len(decoded)
    if filled != size:
        raise wrong_length(key, filled, size)
    return data.view(dtype).reshape(shape)
