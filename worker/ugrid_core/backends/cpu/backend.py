"""The CPU back end."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numba
import numpy as np

from ugrid_protocol.arrays import Array

from ...system import System
from ..base import Exact, Iterate, Level, Precision, Smoother
from . import coarsen, coarsest, memory
from .iterate import CpuIterate
from .layout import EMPTY, NinePoint, Table, inside, new_slots, new_vector, slots_inside
from .level import CpuLevel, Workspace
from .smoothers import Learned, Lines
from .tracing import LANES


class CpuBackend:
    name = "numba"
    device = "cpu"

    def __init__(self) -> None:
        self.work, self._shape = Workspace(), (0, 0)

    @contextmanager
    def working_on(self, shape: tuple[int, int]) -> Iterator[None]:
        """The work space of a small grid stays for the next solve, whose set-up it would be a good part of."""
        if shape != self._shape:
            self.work.clear()
            self._shape = shape
        try:
            yield
        finally:
            if shape[0] * shape[1] > 2**19:
                self.work.clear()

    def load(self, system: System) -> Iterate:
        return CpuIterate(system, numba.get_num_threads())

    def coarsen(self, fine: Any, upwinded: bool) -> Level:
        shape, a = fine.coarse_shape, fine.stencil
        count = coarsen.plan(a.slots, slots := new_slots(shape))
        kinds = (NinePoint, Table, Table) if upwinded else (NinePoint, Table)
        tables = zip(kinds, memory.several([kind.entries_shape(count) for kind in kinds], fine.dtype), strict=True)
        level = CpuLevel(fine.depth + 1, shape, fine.threads, *[kind(slots, entries) for kind, entries in tables])
        r, p, guide = level.restriction, level.interpolation, a
        if upwinded:
            guide = a._replace(entries=memory.empty(a.entries.shape, fine.dtype))
            coarsen.blend_transpose(a, 1.0, guide)
            coarsen.coarsen(a, guide, r, r, level.stencil, False, fine.bands)
            coarsen.blend_transpose(a, 0.5, guide)
        coarsen.coarsen(a, guide, r, p, level.stencil, True, fine.bands)
        return level

    def learned(self, kernels: list[Array], precision: Precision) -> Smoother:
        return Learned(kernels, precision, self.work)

    def lines(self) -> Smoother:
        return Lines(self.work)

    def exact(self, level: Level) -> Exact:
        return coarsest.exact(level, self.work)

    def dense(self, level: Level, v: Array) -> Array:
        stored = (slots_inside(level.stencil.slots) != EMPTY).repeat(2, axis=0).repeat(LANES, axis=1)
        return np.where(stored[: level.shape[0], : level.shape[1]], inside(level.shape, v), v.dtype.type(0))

    def vector(self, level: Level, values: Any) -> Array:
        v = new_vector(level.shape, level.stencil.entries.dtype)
        v.fill(0)
        inside(level.shape, v)[...] = np.asarray(values)
        return v

    def recover(self, error: Exception) -> Exception:
        self.work.clear()
        memory.release()
        return error
