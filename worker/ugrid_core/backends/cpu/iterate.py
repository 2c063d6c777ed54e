"""The float64 solution and its residual, on the CPU."""

import math

import numpy as np
from scipy.linalg import lapack

from ugrid_protocol.arrays import Array, FieldValue

from ...system import System
from ..base import Level, Norms, Precision
from ..constants import RIDGE
from . import finest, memory, update
from .bands import MOST_ROUNDS
from .equation import CENTRAL, STILL, UPWIND
from .layout import CROSS, OWN, UNIFORM, entry_size, new_vector, slots_shape

_NO_NUMBERS = np.empty(0)
_NO_BYTES = np.frombuffer(b"", np.uint8)
_NO_START = (_NO_BYTES, _NO_BYTES, _NO_NUMBERS)


def _raw(values: FieldValue) -> Array:
    """The bytes of a field. All are marked read-only, so that one compiled kernel serves every input."""
    if not isinstance(values, np.ndarray):
        return _NO_BYTES
    raw = values.reshape(-1).view(np.uint8)
    raw.flags.writeable = False
    return raw


def _number(values: FieldValue) -> float:
    return 1.0 if isinstance(values, np.ndarray) else values


class CpuIterate:
    def __init__(self, system: System, threads: int) -> None:
        self.system, self.scale = system, 1.0
        operator = system.operator
        rows, columns = operator.kind.shape
        self.shape = (rows - 2, columns - 2)
        self.slots, self.most_bands = np.zeros(slots_shape(self.shape), np.int32), MOST_ROUNDS * threads
        terms = (*operator.terms, system.source)
        still = not any(term.varies or term.values for term in (operator.velocity_y, operator.velocity_x))
        flow = STILL if still else UPWIND if operator.upwind else CENTRAL
        numbers = [term.factor * _number(term.values) for term in terms]
        self.equation = (
            tuple([_raw(term.values) for term in terms]),
            np.array([*numbers, operator.diffusion_y, operator.diffusion_x, flow]),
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
        self.r: Array = _NO_BYTES

    def start(self, guess: FieldValue) -> None:
        """Takes effect in the next pass over u, which spares one."""
        values = self.system.boundary_values
        self.pending = (_raw(values), _raw(guess), np.array([_number(values), _number(guess)]))

    def prepare(self, precision: Precision, window: int) -> None:
        if self.r.dtype != precision:
            self.r = new_vector(self.shape, precision)
        self.window, self.directions = window, 0
        self.z = self.q = self.r  # until the first Krylov step

    def measure(self) -> Norms:
        return self._correct(self.r, _NO_NUMBERS)

    def add(self, e: Array) -> Norms:
        return self._correct(e, np.array([1 / self.scale]))

    def add_best(self, e: Array) -> Norms:
        if not self.directions:
            self.z, self.q = (new_vector(self.shape, e.dtype, self.window) for _ in range(2))
            self.gram = np.zeros((self.window, self.window))
        newest = self.directions % self.window
        self.directions += 1
        kept = min(self.directions, self.window)
        parts = np.zeros((self.most_bands, 2 * kept))
        update.add_direction(self.equation, e, self.r, self.z, self.q, newest, parts)
        with np.errstate(all="ignore"):
            with_new, with_r = parts.sum(axis=0).reshape(kept, 2).T
            self.gram[newest, :kept] = self.gram[:kept, newest] = with_new
            gram = self.gram[:kept, :kept]
            unit = np.where(gram.diagonal() > 0, gram.diagonal() ** -0.5, 0)
            y = unit * lapack.dgesv(gram * np.outer(unit, unit) + RIDGE * np.eye(kept), with_r * unit)[2]
            return self._correct(self.z, y / self.scale)

    def _correct(self, z: Array, y: Array) -> Norms:
        update.correct_and_measure(self.equation, self.u, self.pending, z, y, self.scale, self.r, self.sums)
        self.pending = _NO_START
        squares, peak, magnitude, step = self.sums[0].tolist()
        return Norms(math.sqrt(squares), peak, math.sqrt(magnitude), step * self.scale)

    def largest(self, e: Array) -> float:
        update.largest(self.equation, e, self.sums)
        return max(self.sums[:, 0].tolist())

    def finest(self, uniform: bool) -> Level:
        shares = uniform and not any(term.varies for term in self.system.operator.terms)
        count = OWN + (self.boundary_blocks if shares else self.occupied_blocks)
        stencil = np.empty_like(self.slots), memory.empty((count * entry_size(CROSS, True),), self.r.dtype)
        finest.stencils(self.equation, OWN if shares else UNIFORM, *stencil)
        return Level(0, self.shape, stencil)

    def solution(self) -> Array:
        return self.u.reshape(self.system.operator.kind.shape)
