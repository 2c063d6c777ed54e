"""The CPU back end."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numba
import numpy as np

from ugrid_protocol.arrays import Array

from ...factorise import Factorisation
from ...system import System
from ..base import Exact, Iterate, Level, Precision, Smoother
from . import coarsen, memory
from .iterate import CpuIterate
from .layout import EMPTY, OWN, Blocks, inside, new_blocks, slots_shape, unpack
from .level import CpuLevel
from .simd import LANES
from .smoothers import Learned, Lines


class CpuBackend:
    name = "numba"
    device = "cpu"

    @contextmanager
    def working_on(self, shape: tuple[int, int]) -> Iterator[None]:
        """A small grid gets one thread: waking the others would take longer than its kernels do."""
        threads = numba.get_num_threads()
        numba.set_num_threads(threads if shape[0] * shape[1] > 160**2 else 1)
        try:
            yield
        finally:
            numba.set_num_threads(threads)

    def load(self, system: System) -> Iterate:
        return CpuIterate(system)

    def coarsen(self, fine: Any, upwinded: bool) -> Level:
        if upwinded:
            p, r = (_weights(fine, _blend(fine.stencil, share)) for share in (0.5, 1.0))
        else:
            p = r = _weights(fine, fine.stencil)
        slots = np.zeros_like(p.slots)
        coarsen.plan_stencils(fine.stencil.slots, p.slots, slots)
        stencil = new_blocks(slots, 9, fine.dtype)
        coarsen.product(*fine.stencil, *r, *p, *stencil, fine.coarse_bounds)
        level = CpuLevel(fine.depth + 1, fine.coarse_shape, stencil)
        level.interpolation, level.restriction = p, r
        return level

    def learned(self, kernels: Array, precision: Precision) -> Smoother:
        return Learned(kernels, precision)

    def lines(self) -> Smoother:
        return Lines()

    def exact(self, level: Level) -> Exact:
        return _Exact(level)

    def dense(self, level: Level, v: Array) -> Array:
        stored = np.repeat(level.stencil.slots != EMPTY, LANES, axis=1)
        return np.where(inside(level.shape, stored), inside(level.shape, v), v.dtype.type(0))

    def vector(self, level: Level, values: Any) -> Array:
        level.e.fill(0)
        inside(level.shape, level.e)[...] = np.asarray(values)
        return level.e

    def recover(self, error: Exception) -> Exception:
        memory.release()
        return error


class _Exact:
    def __init__(self, level: Level) -> None:
        self.shape, self.e = level.shape, level.e
        self.factors = Factorisation(unpack(level.shape, level.stencil))
        self.nbytes = self.factors.nbytes
        self.e.fill(0)

    def __call__(self, r: Array) -> Array:
        self.factors.solve(inside(self.shape, r), inside(self.shape, self.e))
        return self.e


def _weights(fine: CpuLevel, stencil: Blocks) -> Blocks:
    slots = np.zeros(slots_shape(fine.coarse_shape), np.int32)
    coarsen.plan_weights(stencil.slots, slots)
    weights = new_blocks(slots, 9, fine.dtype)
    coarsen.weights(*stencil, *weights, fine.coarse_bounds)
    return weights


def _blend(stencil: Blocks, share: float) -> Blocks:
    slots = np.minimum(stencil.slots * OWN, OWN)
    blended = new_blocks(slots, stencil.table.shape[1] // LANES, stencil.table.dtype)
    coarsen.blend_transpose(*stencil, share, *blended)
    return blended
