"""The float64 solution and its residual, with the heavy steps as kernels."""

import math
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ugrid_protocol.arrays import Array, FieldValue

from ...discretise.system import FIXED, FREE, System, Term, wrap
from ..base import Level, Norms
from ..reference.iterate import TorchIterate
from ..reference.transfer import fill, flat_part, upload
from . import finest
from .common import NODES_PER_PROGRAM, programs


class _Field(NamedTuple):
    """A term, with `more` added at some nodes. The kernels read it in float64: one entry, or one for each node."""

    term: Term
    nodes: Array = np.empty(0, np.intp)
    more: Array = np.empty(0)

    @property
    def varies(self) -> bool:
        return self.term.varies or bool(self.more.any())

    def write(self, out: Array, begin: int) -> None:
        """Its entries from `begin` on, as many as `out` holds."""
        term, end = self.term, begin + len(out)
        values = flat_part(term.values, slice(begin, end))
        with np.errstate(all="ignore"):
            np.multiply(values if term.table is None else term.table[values], term.factor, out, dtype=np.float64)
        within = (self.nodes >= begin) & (self.nodes < end)
        out[self.nodes[within] - begin] += self.more[within]


class TritonIterate(TorchIterate):
    def __init__(self, system: System, device: torch.device) -> None:
        super().__init__(system, device)
        operator = system.operator
        fields = [_Field(term) for term in (Term(self.scale), *operator.conductance, *operator.carried)]
        fields += [_Field(operator.sink, operator.rim, operator.rim_sink), self._source()]
        pairs = zip(self._starts(fields), (field.varies for field in fields), strict=False)
        self._layout, self._uploaded_scale = np.array([*pairs][1:], np.int64), self.scale
        self.equation = (self._joined(fields), upload(self._layout.copy(), device), self.kind)
        count = math.prod(self.shape)
        self.grid, self.sizes = programs(count), (count, *self.shape[-2:], len(self.shape), NODES_PER_PROGRAM)
        self.sums = torch.empty(*self.grid, 4, dtype=torch.float64, device=device)

    def _source(self) -> _Field:
        return _Field(self.system.source, self.system.operator.rim, self.system.rim_source)

    def _starts(self, fields: list[_Field]) -> list[int]:
        """And the end of the last."""
        return [*accumulate((self.kind.numel() if field.varies else 1 for field in fields), initial=0)]

    def _joined(self, fields: list[_Field]) -> Tensor:
        """They are joined on the host, where that takes no launch; a piece at a time, so that it takes no memory."""
        starts = self._starts(fields)

        def piece(part: slice) -> Array:
            out = np.empty(part.stop - part.start)
            for field, (start, stop) in zip(fields, pairwise(starts), strict=True):
                if (begin := max(start, part.start)) < (end := min(stop, part.stop)):
                    field.write(out[begin - part.start : end - part.start], begin - start)
            return out

        return fill(torch.empty(starts[-1], dtype=torch.float64, device=self.device), piece)

    def load_source(self, system: System) -> None:
        """The source is the last of the fields. The others stay on the device."""
        super().load_source(system)
        (fields, layout, _), source = self.equation, self._source()
        start, varied = self._layout[-1].tolist()
        values = self._joined([source])
        if source.varies == varied:
            fields[start:] = values
        else:
            self._layout[-1, 1] = source.varies
            fields, layout = torch.cat([fields[:start], values]), upload(self._layout.copy(), self.device)
        self.equation = (fields, layout, self.kind)

    def start(self, guess: FieldValue) -> None:
        if isinstance(guess, Tensor):
            return super().start(guess)
        kind, values = self.system.operator.kind, self.system.boundary_values

        def piece(part: slice) -> Array:
            kinds = flat_part(kind, part)
            fixed = np.where(kinds == FIXED, flat_part(values, part), np.float64(0))
            return np.where(kinds & FREE, flat_part(guess, part), fixed)

        self.u = fill(torch.empty(kind.shape, dtype=torch.float64, device=self.device), piece)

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
