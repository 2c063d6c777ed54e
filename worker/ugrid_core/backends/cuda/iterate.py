"""The float64 solution and its residual, with the heavy steps as kernels."""

import math
from itertools import accumulate

import numpy as np
import torch
from torch import Tensor

from ugrid_protocol.arrays import Array, FieldValue

from ...discretise.system import FIXED, System, Term, wrap
from ..base import Level, Norms
from ..reference.iterate import TorchIterate, upload
from . import finest
from .common import NODES_PER_PROGRAM, programs


class TritonIterate(TorchIterate):
    def __init__(self, system: System, device: torch.device) -> None:
        super().__init__(system, device)
        operator = system.operator
        terms = (*operator.conductance, *operator.carried, operator.whole_sink(), system.whole_source())
        # They are joined on the host, where that takes no launch, and cross to the device in one copy.
        parts = [self._flat(term) for term in terms]
        starts = accumulate((len(part) for part in parts[:-1]), initial=1)
        self._layout = np.array([(start, term.varies) for start, term in zip(starts, terms, strict=True)], np.int64)
        fields = upload(np.concatenate([[self.scale], *parts]), device)
        self.equation, self._uploaded_scale = (fields, upload(self._layout.copy(), device), self.kind), self.scale
        count = math.prod(self.shape)
        self.grid, self.sizes = programs(count), (count, *self.shape[-2:], len(self.shape), NODES_PER_PROGRAM)
        self.sums = torch.empty(*self.grid, 4, dtype=torch.float64, device=device)

    def _flat(self, term: Term) -> Array:
        return term.dense(self.system.operator.kind.shape).ravel() if term.varies else term.dense((1,))

    def load_source(self, system: System) -> None:
        """The source is the last of the fields. The others stay on the device."""
        super().load_source(system)
        (fields, layout, _), source = self.equation, system.whole_source()
        start, varied = self._layout[-1].tolist()
        values = upload(self._flat(source), self.device)
        if source.varies == varied:
            fields[start:] = values
        else:
            self._layout[-1, 1] = source.varies
            fields, layout = torch.cat([fields[:start], values]), upload(self._layout.copy(), self.device)
        self.equation = (fields, layout, self.kind)

    def start(self, guess: FieldValue) -> None:
        if isinstance(guess, Tensor):
            return super().start(guess)
        operator = self.system.operator
        fixed = np.where(operator.kind == FIXED, self.system.boundary_values, np.float64(0))
        self.u = upload(np.where(operator.free, guess, fixed), self.device)

    def _scale(self) -> Tensor:
        """It is the first of the fields, and seldom changes."""
        if self._uploaded_scale != self.scale:
            self.equation[0][:1].fill_(self.scale)
            self._uploaded_scale = self.scale
        return self.equation[0]

    def finest(self, uniform: bool) -> Level:
        stencil = torch.zeros(3, 3, *self.shape, dtype=self.dtype, device=self.device)
        finest.stencil[self.grid](*self.equation, stencil, *self.sizes)
        return Level(0, (self.shape[0], self.shape[1]), stencil)

    def measure(self) -> Norms:
        return self._measured()._replace(step=0.0)

    def _measured(self) -> Norms:
        wrap(self.u, self.system.operator.periodic)  # type: ignore[arg-type]
        self.r, norms = self.u.new_empty(self.shape, dtype=self.dtype), self.u.new_empty(4)
        finest.residual[self.grid](*self.equation, self._scale(), self.u, self.r, self.sums, *self.sizes)
        finest.reduce[(4,)](self.sums, len(self.sums), norms, NODES_PER_PROGRAM)
        return Norms(*self.fetch(norms))

    def _step(self, z: Tensor, y: Tensor) -> Norms:
        finest.correct[self.grid](self.kind, self._scale(), self.u, z, y, len(y), self.sums, *self.sizes)
        return self._measured()

    def times_operator(self, e: Tensor) -> Tensor:
        finest.multiply[self.grid](*self.equation, self.whole(e), out := self.u.new_empty(self.shape), *self.sizes)
        return out

    def products(self, newest: int, kept: int) -> Tensor:
        dots = self.u.new_empty(*self.grid, 2, kept)
        finest.products[self.grid](self.q, self.r, newest, kept, dots, self.sizes[0], NODES_PER_PROGRAM)
        return dots.sum(0)
