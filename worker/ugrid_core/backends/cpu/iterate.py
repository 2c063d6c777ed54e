"""The float64 solution and its residual, on the CPU."""

import math

import numpy as np
from scipy.linalg import lapack

from ugrid_protocol.arrays import Array, FieldValue

from ...system import System
from ..base import Level, Norms, Precision
from ..constants import RIDGE
from . import finest, memory
from .layout import OWN, TOP, new_blocks, new_vector, slots_shape
from .level import CpuLevel, thread_bounds
from .simd import LANES

_NO_STEP = np.empty(0)


def _raw(values: FieldValue) -> Array:
    """The bytes of a field. All are marked read-only, so that one compiled kernel serves every input."""
    raw = np.asarray(values).reshape(-1).view(np.uint8)
    raw.flags.writeable = False
    return raw


_NO_START = (_raw(_NO_STEP),) * 2


class CpuIterate:
    def __init__(self, system: System) -> None:
        self.system, self.scale = system, 1.0
        operator = system.operator
        rows, columns = operator.kind.shape
        self.shape = (rows - 2, columns - 2)
        kind = new_vector(self.shape, np.uint8)
        kind.fill(0)
        kind[TOP - 1 : TOP - 1 + rows, LANES - 1 : LANES - 1 + columns] = operator.kind
        self.kind = kind
        self.slots = np.zeros(slots_shape(self.shape), np.int32)
        finest.classify(kind, self.slots)
        self.bounds = thread_bounds(self.slots)

        terms = (*operator.terms, system.source)
        still = not any(term.varies or term.values for term in (operator.velocity_y, operator.velocity_x))
        flow = finest.STILL if still else finest.UPWIND if operator.upwind else finest.CENTRAL
        factors = [term.factor if term.varies else term.factor * term.values for term in terms]
        self.equation = (
            tuple(_raw(term.values) for term in terms),
            np.array([*factors, operator.diffusion_y, operator.diffusion_x, flow]),
            kind,
        )
        # The last block of the last row reads past the end; those lanes are then discarded.
        self.u = memory.empty((rows * columns + 2 * LANES,), np.float64)[: rows * columns].reshape(rows, columns)
        self.sums = np.empty((len(self.bounds) - 1, 4))
        self.pending: tuple[Array, ...] = _NO_START
        self.r: Array = np.empty((0, 0), np.int8)

    def start(self, guess: FieldValue) -> None:
        """Takes effect in the next pass over u, which spares one."""
        self.pending = (_raw(self.system.boundary_values), _raw(guess))

    def prepare(self, precision: Precision, window: int) -> None:
        if self.r.dtype != precision:
            self.r = new_vector(self.shape, precision)
        self.window, self.directions = window, 0
        self.z = self.q = self.r  # until the first Krylov step

    def measure(self) -> Norms:
        return self._correct(self.r, _NO_STEP)

    def add(self, e: Array) -> Norms:
        return self._correct(e, np.array([1 / self.scale]))

    def add_best(self, e: Array) -> Norms:
        if not self.directions:
            stacks = (new_vector(self.shape, e.dtype, self.window) for _ in range(2))
            self.z, self.q = (stack.reshape(-1, e.shape[1]) for stack in stacks)
            self.gram = np.zeros((self.window, self.window))
        newest = self.directions % self.window
        self.directions += 1
        kept = min(self.directions, self.window)
        parts = np.zeros((len(self.bounds) - 1, 2, kept))
        finest.add_direction(*self.equation, self.slots, self.u, e, self.r, self.z, self.q, newest, self.bounds, parts)
        with np.errstate(all="ignore"):
            with_new, with_r = parts.sum(axis=0)
            self.gram[newest, :kept] = self.gram[:kept, newest] = with_new
            gram = self.gram[:kept, :kept]
            unit = np.where(gram.diagonal() > 0, gram.diagonal() ** -0.5, 0)
            y = unit * lapack.dgesv(gram * np.outer(unit, unit) + RIDGE * np.eye(kept), with_r * unit)[2]
            return self._correct(self.z, y / self.scale)

    def _correct(self, z: Array, y: Array) -> Norms:
        finest.correct_and_measure(
            *self.equation, self.slots, self.u, self.pending, z, y, self.scale, self.r, self.bounds, self.sums
        )
        self.pending = _NO_START
        squares, peak, magnitude, step = zip(*self.sums.tolist(), strict=True)
        return Norms(math.sqrt(sum(squares)), max(peak), math.sqrt(sum(magnitude)), max(step) * self.scale)

    def largest(self, e: Array) -> float:
        return float(finest.largest(self.slots, e))

    def finest(self, uniform: bool) -> Level:
        varies = any(term.varies for term in self.system.operator.terms)
        stencil = new_blocks(self.slots.copy() if uniform and not varies else self.slots * OWN, 5, self.r.dtype)
        finest.stencils(*self.equation, self.u, *stencil, self.bounds)
        return CpuLevel(0, self.shape, stencil, self.bounds)

    def solution(self) -> Array:
        return self.u
