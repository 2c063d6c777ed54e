"""The float64 solution and its residual, with the heavy steps as kernels."""

import math
from itertools import accumulate

import torch
from torch import Tensor

from ...system import System
from ..base import Level
from ..reference.iterate import TorchIterate
from . import finest
from .common import NODES_PER_PROGRAM, programs


class TritonIterate(TorchIterate):
    def __init__(self, system: System, device: torch.device) -> None:
        super().__init__(system, device)
        operator = system.operator
        terms = (*operator.terms, system.source)
        parts = [self.term(term).flatten() if term.varies else self.term(term)[0, :1] for term in terms]
        starts = accumulate((len(part) for part in parts[:-1]), initial=0)
        layout = torch.tensor([*starts, *(term.varies for term in terms)], dtype=torch.int32, device=device)
        numbers = [operator.diffusion_y, operator.diffusion_x, operator.upwind, self.scale]
        self.numbers = torch.tensor(numbers, dtype=torch.float64, device=device)
        self.equation = (torch.cat(parts), layout, self.numbers, self.kind)
        self.grid, self.sizes = programs(math.prod(self.shape)), (*self.shape, NODES_PER_PROGRAM)

    def finest(self, uniform: bool) -> Level:
        stencil = torch.zeros(3, 3, *self.shape, dtype=self.dtype, device=self.device)
        finest.stencil[self.grid](*self.equation, stencil, *self.sizes)
        return Level(0, self.shape, stencil)

    def residual(self) -> Tensor:
        self.numbers[3].fill_(self.scale)
        self.r, sums = self.u.new_empty(self.shape, dtype=self.dtype), self.u.new_empty(*self.grid, 3)
        finest.residual[self.grid](*self.equation, self.u, self.r, sums, *self.sizes)
        norms = sums.sum(0).sqrt()
        norms[1] = sums[:, 1].max()
        return norms

    def correct(self, z: Tensor, y: Tensor) -> Tensor:
        peaks = self.u.new_empty(self.grid)
        finest.correct[self.grid](self.numbers, self.kind, self.u, z, y, len(y), peaks, *self.sizes)
        return peaks.max()

    def add_direction(self, e: Tensor, newest: int, kept: int) -> Tensor:
        dots = self.u.new_empty(*self.grid, 2, kept)
        finest.add_direction[self.grid](*self.equation, e, self.r, self.z, self.q, newest, kept, dots, *self.sizes)
        return dots.sum(0)
