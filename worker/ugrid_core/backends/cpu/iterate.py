"""The float64 solution and its residual, for a planar system."""

import math

import numpy as np

from ugrid_protocol.arrays import Array, FieldValue

from ...discretise.system import FIXED, FREE, PINNED, System
from ...native import memory
from ...native.fields import NO_BYTES, extent, number, raw
from ..base import Level, Norms, Precision
from . import finest, update
from .bands import MOST_ROUNDS
from .krylov import Window
from .layout import CROSS, OWN, UNIFORM, entry_size, new_vector, slots_shape

_NO_NUMBERS = np.empty(0)
_NO_START = (NO_BYTES, NO_BYTES, _NO_NUMBERS)


class CpuIterate:
    def __init__(self, system: System, threads: int) -> None:
        self.system, self.scale = system, 1.0
        operator = system.operator
        rows, columns = operator.kind.shape
        self.shape = (rows - 2, columns - 2)
        self.slots, self.most_bands = np.zeros(slots_shape(self.shape), np.int32), MOST_ROUNDS * threads
        links = (*(term.without_table() for term in operator.conductance), *operator.carried)
        terms = (*links, operator.whole_sink(), system.whole_source())
        self.equation = (
            tuple([raw(term.values) for term in terms]),
            np.array([*(term.factor * number(term.values) for term in terms), not operator.symmetric]),
            new_vector(self.shape, np.uint8),
            self.slots,
            rows,
            columns,
            threads,
        )
        finest.classify(self.equation, operator.kind, counts := np.zeros((self.most_bands, 2), np.int64))
        self.occupied_blocks, self.boundary_blocks = map(sum, zip(*counts.tolist(), strict=True))
        self.u, self.sums = memory.empty((rows * columns,), np.float64), np.zeros((self.most_bands, 4))
        self.pending = _NO_START
        self.r: Array = NO_BYTES

    def start(self, guess: FieldValue) -> None:
        """Takes effect in the next pass over u, which spares one."""
        values = self.system.boundary_values
        self.pending = (raw(values), raw(guess), np.array([number(values), number(guess)]))

    def prepare(self, precision: Precision, window: int) -> None:
        if self.r.dtype != precision:
            self.r = new_vector(self.shape, precision)
        self.window = Window(window)
        self.z = self.q = self.r  # until the first Krylov step

    def measure(self) -> Norms:
        return self._correct(self.r, _NO_NUMBERS)

    def add(self, e: Array, length: float = 1.0) -> Norms:
        return self._correct(e, np.array([length / self.scale]))

    def add_best(self, e: Array) -> Norms:
        if not self.window.count:
            self.z, self.q = (new_vector(self.shape, e.dtype, self.window.size) for _ in range(2))
        newest, kept = self.window.open()
        parts = np.zeros((self.most_bands, 2 * kept))
        update.add_direction(self.equation, e, self.r, self.z, self.q, newest, parts)
        with np.errstate(all="ignore"):
            return self._correct(self.z, self.window.best(parts) / self.scale)

    def _correct(self, z: Array, y: Array) -> Norms:
        update.correct_and_measure(self.equation, self.u, self.pending, z, y, self.scale, self.r, self.sums)
        self.pending = _NO_START
        squares, peak, magnitude, step = self.sums[0].tolist()
        return Norms(math.sqrt(squares), peak, math.sqrt(magnitude), step * self.scale)

    def largest(self, e: Array) -> float:
        update.largest(self.equation, e, self.sums)
        return max(self.sums[:, 0].tolist())

    def extent(self) -> tuple[float, float]:
        return extent(self.u, self.system.operator.kind, FIXED, FREE, PINNED) or (0.0, 0.0)

    def finest(self, uniform: bool) -> Level:
        """The rim does not count as varying: it lies in blocks that have stencils of their own anyway."""
        shares = uniform and not any(term.varies for term in self.system.operator.terms)
        count = OWN + (self.boundary_blocks if shares else self.occupied_blocks)
        stencil = np.empty_like(self.slots), memory.empty((count * entry_size(CROSS, True),), self.r.dtype)
        finest.stencils(self.equation, OWN if shares else UNIFORM, *stencil)
        return Level(0, self.shape, stencil)

    def solution(self) -> Array:
        return self.u.reshape(self.system.operator.kind.shape)
