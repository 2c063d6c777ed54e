"""Aligned arrays whose memory is used again once they are dropped.

Fresh pages cost a fault and a clearing each, which at 1025² takes as long as two iterations.
"""

import ctypes
import math
import weakref
from collections import deque
from typing import Any

import numpy as np

from ugrid_protocol.arrays import Array

IDLE_LIMIT = 256 * 2**20
_SMALL = 2**16

# Finalisers may run on any thread and at any moment, so they only append; a deque needs no lock for that.
_idle: deque[Array] = deque()


def empty(shape: tuple[int, ...], dtype: Any) -> Array:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size < _SMALL:
        buffer = np.empty(size + 64, np.uint8)
        return np.ndarray(shape, dtype, buffer, _padding(buffer))
    buffer = _take(size + 64)
    # NumPy keeps this array alive as the base of every view of it, because its own base is no array.
    lease = np.frombuffer(buffer.data, dtype, math.prod(shape), offset=_padding(buffer))
    weakref.finalize(lease, _give_back, buffer).atexit = False
    return lease.reshape(shape)


def release() -> None:
    """Returns all idle memory to the system."""
    _idle.clear()


def _padding(buffer: Array) -> int:
    """The bytes before the first cache line. A vector that straddles two lines takes twice as long to load."""
    return -ctypes.addressof(ctypes.c_char.from_buffer(buffer.data)) % 64


def _take(size: int) -> Array:
    step = 1 << (size.bit_length() - 3)  # four sizes an octave, so that similar requests match
    size = -(-size // step) * step
    for _ in range(len(_idle)):
        try:
            buffer = _idle.popleft()
        except IndexError:
            break
        if buffer.size == size:
            return buffer
        _idle.append(buffer)
    return np.empty(size, np.uint8)


def _give_back(buffer: Array) -> None:
    if buffer.size <= IDLE_LIMIT // 2:
        _idle.append(buffer)
    held = sum(other.size for other in _idle.copy())
    while held > IDLE_LIMIT and _idle:
        held -= _idle.popleft().size
