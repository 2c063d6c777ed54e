"""The CPU back end."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numba
import numpy as np

from ugrid_protocol.arrays import Array

from ...system import System
from ..base import Exact, Iterate, Level, Precision, Smoother
from . import coarsen, coarsest, memory
from .iterate import CpuIterate
from .layout import EMPTY, inside, new_slots, slots_inside
from .level import CpuLevel
from .smoothers import Learned, Lines
from .tracing import LANES


class CpuBackend:
    name = "numba"
    device = "cpu"

    def working_on(self, shape: tuple[int, int]) -> AbstractContextManager[None]:
        return nullcontext()

    def load(self, system: System) -> Iterate:
        return CpuIterate(system, numba.get_num_threads())

    def coarsen(self, fine: Any, upwinded: bool) -> Level:
        shape, a = fine.coarse_shape, fine.stencil
        count = coarsen.plan(a.slots, slots := new_slots(shape))
        level = CpuLevel(shape, slots, count, fine.dtype, fine.threads, fine, 2 if upwinded else 1)
        r, p, guide = level.restriction, level.interpolation, a
        if upwinded:
            guide = a._replace(entries=memory.empty(a.entries.shape, fine.dtype))
            coarsen.blend_transpose(a, 1.0, guide)
            coarsen.coarsen(a, guide, r, r, level.stencil, False, fine.bands)
            coarsen.blend_transpose(a, 0.5, guide)
        coarsen.coarsen(a, guide, r, p, level.stencil, True, fine.bands)
        return level

    def learned(self, kernels: Array, precision: Precision) -> Smoother:
        return Learned(kernels, precision)

    def lines(self) -> Smoother:
        return Lines()

    def exact(self, level: Level) -> Exact:
        return coarsest.exact(level)

    def dense(self, level: Level, v: Array) -> Array:
        stored = (slots_inside(level.stencil.slots) != EMPTY).repeat(2, axis=0).repeat(LANES, axis=1)
        return np.where(stored[: level.shape[0], : level.shape[1]], inside(level.shape, v), v.dtype.type(0))

    def vector(self, level: Level, values: Any) -> Array:
        level.e.fill(0)
        inside(level.shape, level.e)[...] = np.asarray(values)
        return level.e

    def recover(self, error: Exception) -> Exception:
        memory.release()
        return error
