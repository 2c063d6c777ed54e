"""Launches the cycle's kernels."""

import math
from typing import Any

import torch
from torch import Tensor

from ..base import Level
from . import cycle
from .common import NODES_PER_PROGRAM, programs

# Up to this many nodes, a launch costs more than one program needs for a whole step.
SMALL_LEVEL = 1024
# One warp with one line a thread, so that no two threads hold, and update, the same line.
_LINES_PER_PROGRAM = 32


def _launch(kernel: Any, level: Level, tensors: tuple[Tensor, ...], first: int, last: int) -> None:
    nodes = math.prod(level.shape)
    spans = [(first, last)] if nodes <= SMALL_LEVEL else [(step, step + 1) for step in range(first, last)]
    grid = (1,) if nodes <= SMALL_LEVEL else programs(nodes)
    for span in spans:
        kernel[grid](level.stencil, *tensors, *level.shape, *span, level.depth > 0, NODES_PER_PROGRAM)


class Learned:
    def __init__(self, kernels: list[Tensor]) -> None:
        self.kernels = [level.contiguous().unbind() for level in kernels]

    def _taps(self, level: Level) -> tuple[Tensor, ...]:
        return self.kernels[min(level.depth, len(self.kernels) - 1)]

    def down(self, fine: Level, coarse: Level, r: Tensor) -> tuple[Tensor, Tensor]:
        e, coarse_r = torch.empty_like(r), r.new_empty(coarse.shape)
        _launch(cycle.down, fine, (self._taps(fine)[0], coarse.restriction, r, e, coarse_r), 0, 2)
        return e, coarse_r

    def up(self, fine: Level, coarse: Level, r: Tensor, e: Tensor, coarse_e: Tensor) -> Tensor:
        left = torch.empty_like(r)
        for index, taps in enumerate(self._taps(fine)[1:]):  # only the first interpolates
            _launch(cycle.up, fine, (taps, coarse.interpolation, r, e, coarse_e, left), min(index, 1), 3)
        return e


class Lines:
    """Uses single steps of `down` and `up`; r stands in for the arguments that those steps do not read."""

    def down(self, fine: Level, coarse: Level, r: Tensor) -> tuple[Tensor, Tensor]:
        e, coarse_r = self._relax(fine, r, torch.zeros_like(r)), r.new_empty(coarse.shape)
        _launch(cycle.down, fine, (r, coarse.restriction, r, e, coarse_r), 1, 2)
        return e, coarse_r

    def up(self, fine: Level, coarse: Level, r: Tensor, e: Tensor, coarse_e: Tensor) -> Tensor:
        _launch(cycle.up, fine, (r, coarse.interpolation, r, e, coarse_e, r), 0, 1)
        return self._relax(fine, r, e)

    def _relax(self, level: Level, r: Tensor, e: Tensor) -> Tensor:
        (rows, columns), a = level.shape, level.stencil
        left, ratios = torch.empty_like(r), torch.empty_like(r)
        for diagonals, lines, *walk in (
            (a[1], rows, columns, columns, 1),
            (a[:, 1], columns, 1, rows, columns),
        ):
            for parity in (1, 0):
                _launch(cycle.up, level, (r, r, r, e, r, left), 1, 2)
                cycle.solve_lines[(-(-lines // (2 * _LINES_PER_PROGRAM)),)](
                    *diagonals, left, ratios, e, parity, lines, *walk, _LINES_PER_PROGRAM, num_warps=1
                )
        return e
