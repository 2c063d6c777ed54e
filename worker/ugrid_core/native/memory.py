"""Aligned arrays whose memory is used again once they are dropped.

Fresh pages cost a fault and a clearing each, which can take longer than the solve that uses them.
"""

import ctypes
import math
import weakref
from typing import Any

import numpy as np

from ugrid_protocol.arrays import Array

from .scalar import in_slabs

IDLE_LIMIT = 256 * 2**20
_MARGIN = 64  # elements
_SMALL, _LARGE = 2**16, 2**22

# Callbacks may run on any thread and at any moment, so these change only by single, atomic operations.
_idle: dict[int, list[memoryview]] = {}  # by size; the size that came back last is last
_leased: dict[int, tuple[Any, memoryview]] = {}  # by the id of the weak reference that watches the lease


def empty(shape: tuple[int, ...], dtype: Any, margin: int = 0, zeroed: bool = False) -> Array:
    count, itemsize = int(math.prod(shape)) + 2 * margin, np.dtype(dtype).itemsize
    if count * itemsize < _SMALL:
        whole = np.ndarray((count,), dtype, _aligned(count * itemsize, zeroed))
    else:
        buffer = _take(count * itemsize)
        # NumPy keeps this array alive as the base of every view of it, because its own base is no array.
        whole = np.frombuffer(buffer, dtype, count)
        watcher = weakref.ref(whole, _give_back)
        _leased[id(watcher)] = watcher, buffer
        if zeroed:
            in_slabs(lambda part: whole[part].fill(0), whole)
    if margin:
        whole[:margin] = whole[-margin:] = 0
    # An empty slice would point at the start of `whole`, and so have no margin before it.
    return np.ndarray(shape, dtype, whole, margin * itemsize)


def with_margins(shape: tuple[int, ...], dtype: Any) -> Array:
    """As `empty`, with zeros before and after it, so that a vector that straddles either end may be loaded."""
    return empty(shape, dtype, _MARGIN)


def zeros(shape: tuple[int, ...], dtype: Any) -> Array:
    """With margins."""
    return empty(shape, dtype, _MARGIN, zeroed=True)


def release() -> None:
    """Returns all idle memory to the system."""
    _idle.clear()


def _aligned(size: int, zeroed: bool) -> memoryview:
    """Starts on a cache line. A vector that straddles two takes twice as long to load."""
    buffer = (np.zeros if zeroed else np.empty)(size + 64, np.uint8).data
    start = -ctypes.addressof(ctypes.c_char.from_buffer(buffer)) % 64
    return buffer[start : start + size]


def _take(size: int) -> memoryview:
    step = 1 << (size.bit_length() - 3)  # four sizes an octave, so that similar requests match
    size = -(-size // step) * step
    try:
        return _idle[size].pop()
    except LookupError:
        # Where one solve holds more than is ever kept, what is kept would only raise its peak.
        held = sum(len(buffer) for _, buffer in _leased.copy().values()) if size > _LARGE else 0
        _trim(min(IDLE_LIMIT, max(0, 5 * IDLE_LIMIT // 4 - held - size)))
        return _aligned(size, zeroed=False)


def _give_back(watcher: Any) -> None:
    _, buffer = _leased.pop(id(watcher))
    if buffer.nbytes <= IDLE_LIMIT // 2:
        same = _idle.pop(buffer.nbytes, [])
        same.append(buffer)
        _idle[buffer.nbytes] = same
    if buffer.nbytes > _LARGE:
        _trim(IDLE_LIMIT)


def _trim(limit: int) -> None:
    """Drops the sizes that have been idle longest, until the rest is within the limit."""
    idle = _idle.copy().items()
    excess = sum([size * len(buffers) for size, buffers in idle]) - limit
    for size, buffers in idle:
        if excess <= 0:
            return
        count = min(len(buffers), -(-excess // size))
        del buffers[:count]
        excess -= size * count
