"""Binds the smoothers' kernels to levels."""

from typing import Any

import numpy as np

from ugrid_protocol.arrays import Array

from ..base import Precision
from . import learned, lines, memory
from .layout import new_vector
from .level import Workspace
from .tracing import LANES


def _in_lanes(kernels: Array, precision: Precision) -> Array:
    """[step, row parity, (tap, lane)], as learned.py reads them."""
    taps = np.stack([kernels[..., 1 + y, 1 + x] for (y, x), *_ in learned.GROUPS], axis=-2)
    lanes = memory.empty((len(kernels), 2, len(learned.GROUPS) * LANES), precision)
    lanes[...] = np.tile(taps, LANES // 2).reshape(lanes.shape)
    return lanes


class Learned:
    def __init__(self, kernels: list[Array], precision: Precision, work: Workspace) -> None:
        lanes = [_in_lanes(level, precision) for level in kernels]
        self.before, self.after = [level[0] for level in lanes], [tuple(level[1:]) for level in lanes]
        self.deepest, self.work = len(lanes) - 1, work

    def down(self, fine: Any, coarse: Any, r: Array) -> tuple[Array, Array]:
        k, work, coarse_r = self.before[min(fine.depth, self.deepest)], self.work[fine.form], self.work[coarse.form].r
        learned.down(fine.stencil, k, r, work.smoothed, coarse.restriction, coarse_r, fine.bands, work.rings)
        return work.smoothed, coarse_r

    def up(self, fine: Any, coarse: Any, r: Array, e: Array, coarse_e: Array) -> Array:
        kernels, work = self.after[min(fine.depth, self.deepest)], self.work[fine.form]
        learned.up(fine.stencil, kernels, r, e, coarse.interpolation, coarse_e, work.e, fine.bands, work.rings)
        return work.e


class Lines:
    def __init__(self, work: Workspace) -> None:
        self.work = work

    def down(self, fine: Any, coarse: Any, r: Array) -> tuple[Array, Array]:
        work, coarse_r = self.work[fine.form], self.work[coarse.form].r
        work.e.fill(0)
        self._relax(fine, r)
        lines.restrict_residual(fine.stencil, r, work.e, coarse.restriction, coarse_r, fine.bands, work.rings)
        return work.e, coarse_r

    def up(self, fine: Any, coarse: Any, r: Array, e: Array, coarse_e: Array) -> Array:
        lines.interpolate(fine.stencil.slots, coarse.interpolation, coarse_e, e, fine.bands)
        self._relax(fine, r)
        return e

    def _relax(self, level: Any, r: Array) -> None:
        work, ratios = self.work[level.form], new_vector(level.shape, level.dtype)
        for parity in (1, 0):
            lines.sweep_rows(level.stencil, r, work.e, parity, level.bands, work.rings)
        for parity in (1, 0):
            lines.sweep_columns(level.stencil, r, work.e, parity, len(work.rings), work.smoothed, ratios)
