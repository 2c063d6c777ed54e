"""Tunes glibc's malloc for a server that moves arrays of megabytes."""

import ctypes
import sys

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8


def reuse_freed_memory(largest: int = 32 * 2**20, idle: int = 128 * 2**20) -> None:
    """Keeps up to `idle` freed bytes for buffers of up to `largest`, in one heap for all threads.

    By default each such buffer is mapped afresh, and faulting its pages in costs more than copying it.
    """
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_MMAP_THRESHOLD, largest)
        mallopt(_TRIM_THRESHOLD, idle)
        mallopt(_ARENA_MAX, 1)
