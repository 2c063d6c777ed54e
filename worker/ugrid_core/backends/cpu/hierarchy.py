"""The arrays behind a table of levels, and the cycle on them."""

import math
from functools import partial
from typing import Any

import numpy as np

from ugrid_protocol.arrays import Array

from ...levels.factorise import Finish
from ...models import taps
from ...native import memory
from ...native.tracing import LANES
from ..base import Level, Precision
from . import building, coarsest, cycle
from .layout import SQUARE, entry_size, inside, vector_shape
from .learned import GROUPS
from .levels import COLUMNS, ROWS, WORK_AT, E, R, outline

_SPARE_ROOM = 2**19  # numbers; small levels share one allocation, made before their sizes are known
_NOTHING = np.empty((0, 0))


class CpuHierarchy:
    def __init__(self, finest: Level, depth: int, upwinded: bool, finish: Finish, threads: int) -> None:
        slots, entries = finest.stencil
        self.shape, self.depth, self.dtype = finest.shape, depth, entries.dtype
        self.outline = outline(finest.shape, depth)
        self.table, coarse_slots = self.outline.table.copy(), np.zeros(self.outline.slots, np.int32)
        self.arrays = [slots, entries, coarse_slots]
        # No level has more slots than level 0, if that shares none, and no entry is twice as large.
        blended = memory.empty((2 * entries.size,), self.dtype) if upwinded else entries[:0]
        spare = min(_SPARE_ROOM, self.outline.entries * (2 + upwinded) * entry_size(SQUARE, True))
        needed: int | None = None
        while needed != 0:
            self.arrays.append(room := memory.empty(((needed or 0) + spare,), self.dtype))
            needed = building.build(self.table, slots, entries, coarse_slots, room, blended, threads)
        self._factorise(entries, finish)

    def _factorise(self, like: Array, finish: Finish) -> None:
        self.last_shape = rows, columns = tuple(self.table[-1, [ROWS, COLUMNS]].tolist())
        self.inverses, self.scratch, self.factors = _NOTHING, _NOTHING, None
        if self.depth and max(rows, columns) <= coarsest.LARGEST_SIDE:
            width = -(-columns // LANES) * LANES
            self.inverses, self.scratch = np.empty((rows * width, width)), np.zeros((rows + 3, width + 2))
            if coarsest.eliminate(self.table, like, self.inverses, self.scratch):
                return
        self.factors = finish(self.stencil(self.depth))

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in (*self.arrays, self.inverses, self.scratch, self.factors or _NOTHING))

    def stencil(self, depth: int) -> Array:
        """That of one level, as an array [3, 3, rows, columns]."""
        rows, columns = self.table[depth, [ROWS, COLUMNS]]
        coarsest.unpack(self.table, depth, out := np.zeros((9 * rows, columns), self.dtype))
        return out.reshape(3, 3, rows, columns)


def learned_smoother(kernels: list[Array], precision: Precision) -> Any:
    """cycle.with_learned with its kernels, which it takes as [row parity, tap, lane] in each row."""

    def in_lanes(kernels: Array) -> Array:
        distinct = np.stack([kernels[..., 1 + y, 1 + x] for (y, x), *_ in GROUPS], axis=-2)
        lanes = memory.empty((len(kernels), 2 * len(GROUPS) * LANES), precision)
        lanes[...] = np.tile(distinct, LANES // 2).reshape(lanes.shape)
        return lanes

    return partial(cycle.with_learned, tuple(in_lanes(kernels[0])), tuple(map(in_lanes, np.stack(kernels[1:], axis=1))))


def compile_learned_cycle() -> None:
    """In float32, by running none of its stages."""
    table, matrix = np.zeros((1, 1), np.int64), np.empty((0, 0), np.float32)
    smoother = learned_smoother(taps.expand(taps.untrained()), "float32")
    smoother((table, matrix.ravel(), matrix, matrix, _NOTHING, _NOTHING, 0, 0))


class Cycle:
    """Each call overwrites the correction that the last one returned."""

    def __init__(self, hierarchy: CpuHierarchy, smoother: Any, threads: int) -> None:
        self.hierarchy, self.smoother, sizes = hierarchy, smoother, hierarchy.outline
        threads = min(threads, hierarchy.shape[0] // 16 + 1)
        end = sizes.vectors + threads * sizes.rings
        spare = math.prod(vector_shape(hierarchy.shape)) if smoother is cycle.with_lines else 0
        work = memory.empty((end + spare,), hierarchy.dtype)
        self.vectors, self.rings = work[: sizes.vectors], work[sizes.vectors : end].reshape(threads, -1)
        self.e = self._vector(hierarchy.shape, 0, E)

    def _vector(self, shape: tuple[int, int], start: int, index: int) -> Array:
        rows, columns = vector_shape(shape)
        return self.vectors[start + index * rows * columns :][: rows * columns].reshape(rows, columns)

    def stages(self, r: Array, first: int, last: int) -> None:
        levels = self.hierarchy
        if first < last:
            self.smoother((levels.table, self.vectors, self.rings, r, levels.inverses, levels.scratch, first, last))

    def __call__(self, r: Array) -> Array:
        levels, depth = self.hierarchy, self.hierarchy.depth
        if levels.factors is None:
            self.smoother(
                (levels.table, self.vectors, self.rings, r, levels.inverses, levels.scratch, 0, 2 * depth + 1)
            )
            return self.e
        shape, start = levels.last_shape, levels.table[-1, WORK_AT]
        last_e, last_r = self._vector(shape, start, E), self._vector(shape, start, R) if depth else r
        self.stages(r, 0, depth)
        last_e.fill(0)
        levels.factors.solve(inside(shape, last_r), inside(shape, last_e))
        self.stages(r, depth + 1, 2 * depth + 1)
        return self.e
