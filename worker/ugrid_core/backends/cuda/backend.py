"""The Triton back end."""

import math

import torch
from torch import Tensor

from ugrid_protocol.arrays import Array

from ...discretise.system import System
from ...levels.connected import ConnectedLevels
from ...levels.multigrid import Smoother
from ..base import Level, Precision
from ..reference import TorchBackend
from ..reference.connected import Connected
from . import coarsen
from .common import NODES_PER_PROGRAM, programs
from .connected import FinestLevel, GraphLevel
from .iterate import TritonIterate
from .smoothers import Learned, Lines


class TritonBackend(TorchBackend):
    name = "triton"

    def load(self, system: System) -> TritonIterate:
        return TritonIterate(system, torch.device(self.device))

    def connected(self, levels: ConnectedLevels) -> Connected:
        return Connected.on_device(levels, FinestLevel, GraphLevel, self.device)

    def coarsen(self, fine: Level, upwinded: bool) -> Level:
        a, sizes = fine.stencil, (*fine.shape, NODES_PER_PROGRAM)
        grid = programs(math.prod(fine.coarse_shape))

        def weights(stencil: Tensor) -> Tensor:
            out = a.new_empty(3, 3, *fine.coarse_shape)
            coarsen.weights[grid](stencil, out, *sizes)
            return out

        if upwinded:
            symmetric, transposed = torch.empty_like(a), torch.empty_like(a)
            coarsen.transposes[programs(math.prod(fine.shape))](a, symmetric, transposed, *sizes)
            p, r = weights(symmetric), weights(transposed)
        else:
            p = r = weights(a)
        coarsen.product[(*grid, 9)](a, r, p, stencil := torch.empty_like(p), *sizes)
        return Level(fine.depth + 1, fine.coarse_shape, stencil, p, r)

    def learned(self, kernels: list[Array], precision: Precision) -> Smoother:
        return Learned([torch.tensor(level, dtype=getattr(torch, precision), device=self.device) for level in kernels])

    def lines(self) -> Smoother:
        return Lines()
