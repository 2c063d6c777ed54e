"""Binds the smoothers' kernels to levels."""

from typing import Any

import numpy as np

from ugrid_protocol.arrays import Array

from ..base import Precision
from . import learned, lines, memory
from .layout import vector_shape
from .tracing import LANES


class Learned:
    def __init__(self, kernels: Array, precision: Precision) -> None:
        taps = np.stack([kernels[..., 1 + y, 1 + x] for (y, x), *_ in learned.GROUPS], axis=-2)
        lanes = np.tile(taps, LANES // 2).reshape(*kernels.shape[:3], -1)
        aligned = memory.empty(lanes.shape, precision)
        aligned[...] = lanes
        self.before, self.after = [level[0] for level in aligned], [tuple(level[1:]) for level in aligned]
        self.deepest = len(aligned) - 1

    def down(self, fine: Any, coarse: Any, r: Array) -> tuple[Array, Array]:
        k = self.before[min(fine.depth, self.deepest)]
        learned.down(fine.stencil, k, r, fine.smoothed, coarse.restriction, coarse.r, fine.bands, fine.space)
        return fine.smoothed, coarse.r

    def up(self, fine: Any, coarse: Any, r: Array, e: Array, coarse_e: Array) -> Array:
        kernels = self.after[min(fine.depth, self.deepest)]
        learned.up(fine.stencil, kernels, r, e, coarse.interpolation, coarse_e, fine.e, fine.bands, fine.space)
        return fine.e


class Lines:
    def down(self, fine: Any, coarse: Any, r: Array) -> tuple[Array, Array]:
        fine.e.fill(0)
        self._relax(fine, r)
        lines.restrict_residual(fine.stencil, r, fine.e, coarse.restriction, coarse.r, fine.bands, fine.space)
        return fine.e, coarse.r

    def up(self, fine: Any, coarse: Any, r: Array, e: Array, coarse_e: Array) -> Array:
        lines.interpolate(fine.stencil.slots, coarse.interpolation, coarse_e, e, fine.bands)
        self._relax(fine, r)
        return e

    def _relax(self, level: Any, r: Array) -> None:
        ratios = memory.empty(vector_shape(level.shape), level.dtype)
        for parity in (1, 0):
            lines.sweep_rows(level.stencil, r, level.e, parity, level.bands, level.space)
        for parity in (1, 0):
            lines.sweep_columns(level.stencil, r, level.e, parity, level.bands.shape[1] // 2, level.smoothed, ratios)
