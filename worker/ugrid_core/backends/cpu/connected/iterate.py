"""The float64 solution and its residual, for any system. Vectors cover the whole grid, and are 0 off the free nodes."""

import math

import numpy as np

from ugrid_protocol.arrays import Array, FieldValue

from ....discretise.system import FIXED, FREE, PINNED, System, wrap
from ....discretise.traced import Packed, pack
from ....native import memory
from ....native.fields import chunks_of, extent, number, raw
from ...base import Norms, Precision, conjugate_step
from ..krylov import Window
from . import update


def _addresses(vectors: list[Array]) -> Array:
    return np.array([vector.ctypes.data for vector in vectors], np.intp)


def energy_of(packed: Packed, u: Array) -> float:
    update.energy(packed, u, parts := np.zeros((chunks_of(u.size), 1)))
    return float(parts.sum())


class FlatIterate:
    def __init__(self, system: System) -> None:
        self.kind = system.operator.kind
        self.sums = np.zeros((chunks_of(self.kind.size), 4))
        self.r: Array = np.empty(0, np.uint8)
        self.load_source(system)

    def load_source(self, system: System) -> None:
        self.system, self.scale, self.packed = system, 1.0, pack(system)
        self.u = memory.with_margins((self.kind.size,), np.float64)

    def kept(self) -> Array:
        return self.u

    def _vector(self) -> Array:
        return memory.zeros(self.u.shape, self.r.dtype)

    def _wrap(self, v: Array) -> None:
        wrap(v.reshape(self.kind.shape), self.system.operator.periodic)

    def start(self, guess: FieldValue) -> None:
        values = self.system.boundary_values
        update.start(self.packed, raw(values), raw(guess), np.array([number(values), number(guess)]), self.u)

    def prepare(self, precision: Precision, window: int) -> None:
        if self.r.dtype != precision:
            self.r = memory.zeros(self.u.shape, precision)
        self.window, self.curvature = Window(window), 0.0
        self.z: list[Array] = []
        self.q: list[Array] = []
        self.last_step: Array | None = None

    def measure(self) -> Norms:
        self._wrap(self.u)
        return self._step([], np.empty(0))

    def _step(self, z: list[Array], y: Array, kept: Array | None = None) -> Norms:
        step = _addresses(z), y, self.r[:0] if kept is None else kept
        self.sums.fill(0)
        update.correct_and_measure(self.packed, step, self.u, self.scale, self.r, self.sums)
        (squares, _, magnitude, _), (_, peak, _, change) = (
            self.sums.sum(axis=0).tolist(),
            self.sums.max(axis=0).tolist(),
        )
        return Norms(math.sqrt(squares), peak, math.sqrt(magnitude), change)

    def add(self, e: Array, length: float = 1.0) -> Norms:
        self._wrap(e)
        return self._step([e], np.array([length]))

    def add_best(self, e: Array) -> Norms:
        newest, kept = self.window.open()
        if kept > len(self.z):
            self.z.append(self._vector())
            self.q.append(self._vector())
        z, q = self.z[newest], self.q[newest]
        z[:] = e
        self._wrap(z)
        update.multiply(self.packed, z, z, self.r, q, self.sums)
        update.products(self.packed, _addresses(self.q), q, self.r, parts := np.zeros((len(self.sums), 2 * kept)))
        return self._step(self.z, self.window.best(parts))

    def add_conjugate(self, e: Array) -> Norms:
        if self.last_step is None:
            self.last_step = self._vector()
        self._wrap(e)
        update.multiply(self.packed, e, self.last_step, self.r, self.r[:0], self.sums)
        *y, self.curvature = conjugate_step(self.sums.sum(axis=0).tolist(), self.curvature)
        return self._step([e, self.last_step], np.array(y), kept=self.last_step)

    def largest(self, e: Array) -> float:
        return max(map(abs, extent(e, self.kind, FREE, PINNED) or (math.nan,)))

    def extent(self) -> tuple[float, float]:
        return extent(self.u, self.kind, FIXED, FREE, PINNED) or (0.0, 0.0)

    def energy(self) -> float:
        return energy_of(self.packed, self.u)

    def to_host(self, v: Array) -> Array:
        return v.reshape(self.kind.shape)

    def from_host(self, values: Array) -> Array:
        v = self._vector()
        v[:] = values.reshape(-1)
        return v

    def solution(self) -> Array:
        return self.u.reshape(self.kind.shape)
