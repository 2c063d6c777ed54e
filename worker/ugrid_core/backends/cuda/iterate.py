"""The float64 solution and its residual, with the heavy steps as kernels."""

import math
from itertools import accumulate

import torch
from torch import Tensor

from ...discretise.system import System, Term
from ..base import Level
from ..reference.iterate import TorchIterate
from . import finest
from .common import NODES_PER_PROGRAM, programs


class TritonIterate(TorchIterate):
    def __init__(self, system: System, device: torch.device) -> None:
        super().__init__(system, device)
        operator = system.operator
        terms = (*operator.conductance, *operator.carried, operator.whole_sink(), system.whole_source())
        parts = [self.term(term).flatten() if term.varies else self._single(term) for term in terms]
        starts = accumulate((len(part) for part in parts[:-1]), initial=0)
        layout = [(start, term.varies) for start, term in zip(starts, terms, strict=True)]
        self.equation = (torch.cat(parts), torch.tensor(layout, dtype=torch.int64, device=device), self.kind)
        self.scale_on_device = torch.ones(1, dtype=torch.float64, device=device)
        count = math.prod(self.shape)
        self.grid, self.sizes = programs(count), (count, *self.shape[-2:], len(self.shape), NODES_PER_PROGRAM)

    def _single(self, term: Term) -> Tensor:
        return torch.full((1,), float(term.values) * term.factor, dtype=torch.float64, device=self.device)

    def finest(self, uniform: bool) -> Level:
        stencil = torch.zeros(3, 3, *self.shape, dtype=self.dtype, device=self.device)
        finest.stencil[self.grid](*self.equation, stencil, *self.sizes)
        return Level(0, (self.shape[0], self.shape[1]), stencil)

    def residual(self) -> Tensor:
        self.scale_on_device.fill_(self.scale)
        self.r, sums = self.u.new_empty(self.shape, dtype=self.dtype), self.u.new_empty(*self.grid, 3)
        finest.residual[self.grid](*self.equation, self.scale_on_device, self.u, self.r, sums, *self.sizes)
        norms = sums.sum(0).sqrt()
        norms[1] = sums[:, 1].max()
        return norms

    def correct(self, z: Tensor, y: Tensor) -> Tensor:
        peaks = self.u.new_empty(self.grid)
        finest.correct[self.grid](self.kind, self.scale_on_device, self.u, z, y, len(y), peaks, *self.sizes)
        return peaks.max()

    def times_operator(self, e: Tensor) -> Tensor:
        finest.multiply[self.grid](*self.equation, self.whole(e), out := self.u.new_empty(self.shape), *self.sizes)
        return out

    def products(self, newest: int, kept: int) -> Tensor:
        dots = self.u.new_empty(*self.grid, 2, kept)
        finest.products[self.grid](self.q, self.r, newest, kept, dots, self.sizes[0], NODES_PER_PROGRAM)
        return dots.sum(0)
