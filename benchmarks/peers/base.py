"""What a timed solver looks like."""

import ctypes
import os
import sys
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..assembly import Assembled

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Timed(NamedTuple):
    seconds: float  # set-up plus solve
    iterations: int
    solution: np.ndarray  # the free nodes' values, or the whole grid


class Peer:
    name: str
    cores: str  # how it uses them, in words
    largest = float("inf")  # the most unknowns it is run on

    def missing(self) -> str | None:
        """How to install it, if it is not installed."""
        return None

    def applies(self, system: Assembled) -> bool:
        return system.rhs.size <= self.largest

    def solve(self, system: Assembled, tolerance: float) -> Timed:
        raise NotImplementedError

    def run(self, system: Assembled, tolerances: list[float]) -> list[Timed]:
        """One solve from scratch for each entry."""
        return [self.solve(system, tolerance) for tolerance in tolerances]


def timed(solve: Callable[[], tuple[np.ndarray, int]]) -> Timed:
    started = time.perf_counter()
    solution, iterations = solve()
    return Timed(time.perf_counter() - started, iterations, solution)


def is_symmetric(system: Assembled) -> bool:
    return system.problem.equation != "convection_diffusion"


def keep_freed_memory() -> None:
    """Our solver reuses its buffers. This spares the peers the page faults of fresh ones too."""
    if sys.platform == "linux":
        trim_threshold, mmap_max = -1, -4
        ctypes.CDLL(None).mallopt(mmap_max, 0)
        ctypes.CDLL(None).mallopt(trim_threshold, 2**31 - 1)
