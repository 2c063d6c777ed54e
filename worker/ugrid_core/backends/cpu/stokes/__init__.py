"""The Stokes kernels on the CPU. backends/reference/stokes.py defines them, and tests hold both to one result."""

import numpy as np

from ugrid_protocol.arrays import Array

from ....discretise.system import offsets_of, wrap
from ....native import memory
from ....native.cores import thread_count
from ....native.fields import chunks_of, raw
from ....stokes.system import StokesSystem
from . import kernels

Block = list[Array]


class CpuStokes:
    """Vectors are flat, and cover the whole grid."""

    def __init__(self, system: StokesSystem) -> None:
        self.system, self.size = system, system.pores.size
        self._codes = tuple(map(raw, (*system.faces, system.pores)))
        self._grid = self._codes, tuple(offsets_of(system.shape)[1::2].tolist()), 1 / np.array(system.spacing)
        self._sums, self._nothing = np.zeros((chunks_of(self.size), 3)), np.empty(0, np.float32)

    def zeros(self) -> Block:
        return [memory.zeros((self.size,), np.float32) for _ in self._codes]

    def _wrapped(self, block: Block) -> tuple[Array, ...]:
        for part in block:
            wrap(self.to_host(part), self.system.periodic)
        return tuple(block)

    def apply(self, z: Block, factor: float, out: Block, kept: float) -> float:
        kernels.apply(
            self._grid, self._wrapped(z), tuple(out), np.array([factor, kept], np.float32), self._sums, thread_count()
        )
        return float(self._sums[:, 0].sum())

    def measure(self, x: Block, axis: int, out: Block | None = None) -> tuple[float, float, float]:
        r = tuple(out or [self._nothing] * len(x))
        kernels.measure(self._grid, self._wrapped(x), axis, r, self._sums, thread_count())
        squares, force, excess = self._sums.sum(axis=0).tolist()
        return squares, force, excess

    def combine(self, out: Block, kept: float, *terms: tuple[float, Block]) -> None:
        factors = np.array([kept, *(factor for factor, _ in terms)], np.float32)
        for index, part in enumerate(out):
            kernels.combine(part, np.array([block[index].ctypes.data for _, block in terms]), factors, thread_count())

    def dot(self, one: Block, other: Block) -> float:
        found = 0.0
        for codes, *pair in zip(self._codes, one, other, strict=False):
            kernels.dot(codes, *pair, self._sums, thread_count())
            found += float(self._sums[:, 0].sum())
        return found

    def to_host(self, v: Array) -> Array:
        return v.reshape(self.system.shape)

    def from_host(self, values: Array) -> Array:
        np.copyto(v := memory.with_margins((self.size,), np.float32), values.reshape(-1))
        return v
