"""The float64 solution and its residual, for a planar system."""

import numpy as np

from ugrid_protocol.arrays import Array, FieldValue

from ...discretise.system import FIXED, FREE, PINNED, System, Term
from ...discretise.traced import pack, pack_terms
from ...native import memory
from ...native.fields import NO_BYTES, extent, number, raw
from ..base import Level, Norms, Precision
from . import finest, update
from .bands import MOST_ROUNDS
from .connected.iterate import energy_of
from .krylov import Window
from .layout import CROSS, OWN, UNIFORM, entry_size, new_vector, slots_shape

_NO_NUMBERS = np.empty(0)
_NO_START = (NO_BYTES, NO_BYTES, _NO_NUMBERS)


class CpuIterate:
    def __init__(self, system: System, threads: int) -> None:
        operator = system.operator
        rows, columns = operator.kind.shape
        self.shape = (rows - 2, columns - 2)
        self.slots, self.most_bands = np.zeros(slots_shape(self.shape), np.int32), MOST_ROUNDS * threads
        links = [*map(Term.without_table, operator.conductance), *operator.carried]
        self._left = (*links, operator.whole_sink())  # the terms of the left-hand side
        self._grid = (new_vector(self.shape, np.uint8), self.slots, rows, columns, threads)
        self.load_source(system)
        finest.classify(self.equation, operator.kind, counts := np.zeros((self.most_bands, 2), np.int64))
        self.occupied_blocks, self.boundary_blocks = map(sum, zip(*counts.tolist(), strict=True))
        self.sums, self._length = np.zeros((self.most_bands, 4)), np.zeros(1)
        self.r: Array = NO_BYTES

    def load_source(self, system: System) -> None:
        self.system, self.scale, self.pending = system, 1.0, _NO_START
        self.equation = (*pack_terms((*self._left, system.whole_source()), system.operator), *self._grid)
        self.u = memory.with_margins((system.operator.kind.size,), np.float64)

    def kept(self) -> Array:
        return self.u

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
        self._length[0] = length / self.scale
        return self._correct(e, self._length)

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
        return Norms(squares**0.5, peak, magnitude**0.5, step * self.scale)

    def largest(self, e: Array) -> float:
        update.largest(self.equation, e, self.sums)
        return max(self.sums[:, 0].tolist())

    def extent(self) -> tuple[float, float]:
        return extent(self.u, self.system.operator.kind, FIXED, FREE, PINNED) or (0.0, 0.0)

    def energy(self) -> float:
        return energy_of(pack(self.system), self.u)

    def finest(self, uniform: bool) -> Level:
        """The rim does not count as varying: it lies in blocks that have stencils of their own anyway."""
        shares = uniform and not self.system.operator.varies
        count = OWN + (self.boundary_blocks if shares else self.occupied_blocks)
        stencil = np.empty_like(self.slots), memory.empty((count * entry_size(CROSS, True),), self.r.dtype)
        finest.stencils(self.equation, OWN if shares else UNIFORM, *stencil)
        return Level(0, self.shape, stencil)

    def solution(self) -> Array:
        return self.u.reshape(self.system.operator.kind.shape)
