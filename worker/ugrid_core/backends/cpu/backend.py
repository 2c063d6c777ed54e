"""The CPU back end."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numba
import numpy as np

from ugrid_protocol.arrays import Array

from ...system import System
from ..base import Corrector, Hierarchy, Iterate, Level, Precision
from . import cycle, memory
from .hierarchy import CpuHierarchy, Cycle, Learned
from .iterate import CpuIterate
from .layout import EMPTY, inside, new_vector, slots_inside
from .tracing import LANES, start_helpers


class CpuBackend:
    name = "numba"
    device = "cpu"
    threads = 1  # as many as Numba allowed when the system was loaded

    def working(self) -> AbstractContextManager[None]:
        return nullcontext()

    def load(self, system: System) -> Iterate:
        start_helpers()
        self.threads = numba.get_num_threads()
        return CpuIterate(system, self.threads)

    def hierarchy(self, finest: Level, depth: int, upwinded: bool) -> Hierarchy:
        return CpuHierarchy(finest, depth, upwinded, self.threads)

    def learned(self, kernels: list[Array], precision: Precision) -> Any:
        return Learned(kernels, precision)

    def lines(self) -> Any:
        return cycle.with_lines

    def cycle(self, hierarchy: Any, smoother: Any) -> Corrector:
        return Cycle(hierarchy, smoother, self.threads)

    def dense(self, level: Level, v: Array) -> Array:
        stored = (slots_inside(level.stencil[0]) != EMPTY).repeat(2, axis=0).repeat(LANES, axis=1)
        return np.where(stored[: level.shape[0], : level.shape[1]], inside(level.shape, v), v.dtype.type(0))

    def vector(self, level: Level, values: Any) -> Array:
        v = new_vector(level.shape, level.stencil[1].dtype)
        v.fill(0)
        inside(level.shape, v)[...] = np.asarray(values)
        return v

    def recover(self, error: Exception) -> Exception:
        memory.release()
        return error
