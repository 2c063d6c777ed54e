"""The SDK's binary encoding, which neither side has to copy, compress or checksum.

    "UGR1" | header length, uint32 little-endian | header, JSON | arrays

The header is {"keys": {...}, "arrays": {name: {"dtype", "shape"}}}. The arrays follow in that order,
little-endian and row-major, each starting at a multiple of 64 bytes. An entry that is the name of an
earlier array stands for that same array, and has no bytes of its own.
"""

import json
import struct
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InvalidProblem, printable
from .limits import Buffer, Limits, repeated, wrong_length

MEDIA_TYPE = "application/x-ugrid"
_START = struct.Struct("<4sI")
_MAGIC = b"UGR1"
_ALIGN = 64


def describe(array: Array) -> dict[str, Any]:
    return {"dtype": array.dtype.name, "shape": array.shape}


def catalogue(arrays: Mapping[str, Array]) -> tuple[dict[str, Any], dict[str, Array]]:
    """Each array's entry in a header, and the arrays whose bytes have to go with it."""
    entries: dict[str, Any] = {}
    distinct: dict[str, Array] = {}
    first: dict[int, str] = {}  # by the array's id
    for name, array in arrays.items():
        twin = first.setdefault(id(array), name)
        entries[name] = twin if twin != name else describe(distinct.setdefault(name, array))
    return entries, distinct


def raw(array: Array) -> memoryview:
    """An array's little-endian, row-major bytes; not a copy, if it is laid out so."""
    return np.ascontiguousarray(array, array.dtype.newbyteorder("<")).reshape(-1).view(np.uint8).data


def header(keys: Mapping[str, Any], arrays: Mapping[str, Any]) -> bytes:
    text = json.dumps({"keys": keys, "arrays": arrays}, separators=(",", ":")).encode()
    text += b" " * (-(_START.size + len(text)) % _ALIGN)
    return _START.pack(_MAGIC, len(text)) + text


def aligned(size: int) -> int:
    """Where the next array starts, after this many bytes."""
    return size + -size % _ALIGN


def payload(arrays: list[Array]) -> list[Buffer]:
    """What follows the header, in pieces."""
    pieces: list[Buffer] = []
    for index, array in enumerate(arrays, 1):
        pieces.append(raw(array))
        if index < len(arrays) and array.nbytes % _ALIGN:
            pieces.append(bytes(-array.nbytes % _ALIGN))
    return pieces


def encode(keys: Mapping[str, Any], arrays: Mapping[str, Array]) -> list[Buffer]:
    """The pieces to send, in order."""
    entries, distinct = catalogue(arrays)
    return [header(keys, entries), *payload(list(distinct.values()))]


def decode(body: Buffer, limits: Limits) -> dict[str, Any]:
    """The keys, with arrays that are views of `body`."""
    malformed = InvalidProblem("body", f"is not a valid {MEDIA_TYPE} frame", "Send it with the SDK, or as npz.")
    try:
        magic, length = _START.unpack_from(body)
        if magic != _MAGIC or length > limits.max_header:
            raise malformed
        end = _START.size + length
        parsed = json.loads(bytes(body[_START.size : end]))
        keys = {**parsed["keys"]}
        twins = {name: entry for name, entry in parsed["arrays"].items() if isinstance(entry, str)}
        declared = [(name, e["dtype"], e["shape"]) for name, e in parsed["arrays"].items() if name not in twins]
    except (struct.error, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise malformed from None
    for name, *spec in declared:
        key = printable(name)
        if name in keys:
            raise repeated(key)
        dtype, shape, size = limits.layout(key, *spec)
        start = aligned(end)
        end = start + size
        if end > len(body):
            raise wrong_length(key, max(len(body) - start, 0), size)
        keys[name] = np.frombuffer(body, dtype, size // dtype.itemsize, start).reshape(shape)
    if twins.keys() & keys.keys() or not set(twins.values()) <= keys.keys():
        raise malformed
    keys |= {name: keys[twin] for name, twin in twins.items()}
    if end != len(body):
        raise InvalidProblem("body", "is not as long as its header says", "Correct the dtypes or the shapes.")
    return keys
