"""The Triton back end."""

import math

import torch
from torch import Tensor

from ugrid_protocol.arrays import Array

from ...discretise.system import System
from ...levels.connected import ConnectedLevels
from ...levels.multigrid import Exact, Smoother
from ..base import Backend, Level, Precision
from ..constants import SMALL_LEVEL
from ..cpu import CpuBackend
from ..reference import TorchBackend
from ..reference.connected import Connected
from ..reference.exact import LARGEST_DENSE
from . import coarsen
from .common import NODES_PER_PROGRAM, programs
from .connected import GraphLevel
from .grids import Grid
from .iterate import TritonIterate
from .smoothers import Learned


class _DenseInverse:
    def __init__(self, stencil: Tensor) -> None:
        self.stencil, self.size = stencil, math.prod(stencil.shape[2:])
        dense = stencil.new_empty(self.size, self.size, dtype=torch.float64)
        coarsen.matrix[programs(self.size**2)](stencil, dense, *stencil.shape[2:], NODES_PER_PROGRAM)
        self.inverse = torch.linalg.inv_ex(dense).inverse.mT.contiguous()
        self.nbytes = self.inverse.nbytes

    def __call__(self, r: Tensor) -> Tensor:
        coarsen.apply_inverse[(self.size,)](
            self.stencil, self.inverse, r, e := torch.empty_like(r), self.size, LARGEST_DENSE
        )
        return e


class TritonBackend(TorchBackend):
    name = "triton"

    def load(self, system: System) -> TritonIterate:
        return TritonIterate(system, torch.device(self.device))

    def connected(self, levels: ConnectedLevels, on_host: int = SMALL_LEVEL) -> Connected:
        return Connected.on_device(levels, Grid, GraphLevel, self.device, on_host)

    def host(self) -> Backend:
        return CpuBackend()

    def invert(self, stencil: Tensor) -> Exact:
        return _DenseInverse(stencil)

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
