"""Binds the smoothers' kernels to levels."""

from typing import Any

import numpy as np

from ugrid_protocol.arrays import Array

from ..base import Precision
from . import learned, lines, memory
from .layout import TAP, new_vector
from .simd import LANES


class Learned:
    def __init__(self, kernels: Array, precision: Precision) -> None:
        taps = kernels.reshape(*kernels.shape[:4], 9)[..., np.argsort(TAP.ravel())]
        lanes = np.tile(taps.swapaxes(-1, -2), LANES // 2).reshape(*kernels.shape[:3], -1)
        aligned = memory.empty(lanes.shape, precision)
        aligned[...] = lanes
        self.kernels = [tuple(pair) for pair in aligned]

    def _for(self, level: Any) -> tuple[Array, ...]:
        return self.kernels[min(level.depth, len(self.kernels) - 1)]

    def down(self, fine: Any, coarse: Any, r: Array) -> tuple[None, Array]:
        transfer = (coarse.stencil.slots, *coarse.restriction, coarse.r)
        learned.down(*fine.stencil, self._for(fine)[0], r, *transfer, fine.coarse_bounds, fine.rings)
        return None, coarse.r

    def up(self, fine: Any, coarse: Any, r: Array, e: None, coarse_e: Array) -> Array:
        transfer = (coarse.stencil.slots, *coarse.interpolation, coarse_e)
        learned.up(*fine.stencil, *self._for(fine), r, *transfer, fine.e, fine.bounds, fine.rings)
        return fine.e


class Lines:
    def down(self, fine: Any, coarse: Any, r: Array) -> tuple[Array, Array]:
        fine.e.fill(0)
        self._relax(fine, r)
        transfer = (coarse.stencil.slots, *coarse.restriction, coarse.r)
        lines.restrict_residual(*fine.stencil, r, fine.e, *transfer, fine.coarse_bounds, fine.rings)
        return fine.e, coarse.r

    def up(self, fine: Any, coarse: Any, r: Array, e: Array, coarse_e: Array) -> Array:
        lines.interpolate(fine.stencil.slots, coarse.stencil.slots, *coarse.interpolation, coarse_e, e)
        self._relax(fine, r)
        return e

    def _relax(self, level: Any, r: Array) -> None:
        work = new_vector(level.shape, level.dtype, 2)
        for parity in (1, 0):
            lines.sweep_rows(*level.stencil, r, level.e, parity, level.bounds, level.rings)
        for parity in (1, 0):
            lines.sweep_columns(*level.stencil, r, level.e, parity, len(level.bounds) - 1, *work)
