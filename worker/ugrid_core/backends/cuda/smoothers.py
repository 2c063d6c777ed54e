"""Launches the two halves of the learned cycle on a grid level."""

import math

import torch
import triton
from torch import Tensor

from ..base import Level
from . import cycle
from .common import NODES_PER_PROGRAM


def _tiles(level: Level) -> tuple[int, ...]:
    """All along x, as CUDA takes at most 65,535 blocks along y."""
    return (math.prod(triton.cdiv(n, cycle.TILE.value) for n in level.shape),)


class Learned:
    def __init__(self, kernels: list[Tensor]) -> None:
        self.kernels = [level.contiguous() for level in kernels]

    def _taps(self, level: Level) -> Tensor:
        return self.kernels[min(level.depth, len(self.kernels) - 1)]

    def down(self, fine: Level, coarse: Level, r: Tensor) -> tuple[Tensor, Tensor]:
        e, coarse_r = torch.empty_like(r), r.new_empty(coarse.shape)
        tensors = (fine.stencil, self._taps(fine), coarse.restriction, r, e, coarse_r)
        cycle.down[_tiles(fine)](*tensors, *fine.shape, fine.depth > 0, NODES_PER_PROGRAM)
        return e, coarse_r

    def up(self, fine: Level, coarse: Level, r: Tensor, e: Tensor, coarse_e: Tensor) -> Tensor:
        stages = r.new_empty(2 * len(self._taps(fine)) - 1, *fine.shape)
        tensors = (fine.stencil, self._taps(fine), coarse.interpolation, r, e, coarse_e, stages)
        cycle.up[_tiles(fine)](*tensors, len(stages), *fine.shape, fine.depth > 0, NODES_PER_PROGRAM)
        return stages[-1]
