"""How many threads the kernels use."""

import os
import sys
from functools import cache

import numba

from ugrid_protocol.machine import usable_cores

from ..settings import threads_setting

_share = sys.maxsize


@cache
def most_threads() -> int:
    """UGRID_THREADS or NUMBA_NUM_THREADS if one is set, and else the cores that this process may use."""
    if asked := threads_setting():
        return asked
    most: int = numba.config.NUMBA_NUM_THREADS
    return most if "NUMBA_NUM_THREADS" in os.environ else min(most, usable_cores())


def share_cores(threads: int) -> None:
    """Keeps to so many from the next solve on, because other processes need the rest."""
    global _share
    _share = max(threads, 1)


def thread_count() -> int:
    """It follows `numba.set_num_threads` too. Asking Numba would start its own threads, so only once they exist."""
    started = getattr(sys.modules.get("numba.np.ufunc.parallel"), "_is_initialized", False)
    return min(most_threads(), _share, numba.get_num_threads() if started else _share)
