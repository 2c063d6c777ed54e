"""The exact solve on the last level."""

from typing import Any

import numpy as np

from ugrid_protocol.arrays import Array

from ...factorise import Factorisation
from ..base import Exact
from .layout import BLOCK_MARGIN, PAIR_MARGIN, SQUARE, TOP, inside, unpack
from .tracing import LANES, plain_kernel

# Up to this size, packing a level for LAPACK and calling it takes longer than the arithmetic.
_MOST_NODES, _MOST_COLUMNS = 400, 40
_WEAKEST_PIVOT = 0.01  # as a share of the sum of the row's taps' sizes


def exact(level: Any) -> Exact:
    (rows, columns), stencil = level.shape, level.stencil
    level.e.fill(0)
    if rows * columns <= _MOST_NODES and columns <= _MOST_COLUMNS:
        band = np.zeros((rows * columns, 2 * columns + 3))
        if _factorise(stencil.slots, stencil.entries, len(stencil.offsets), columns, band):
            return _Banded(band, columns, level.e)
    return _Pivoted(level)


class _Banded:
    def __init__(self, band: Array, columns: int, e: Array) -> None:
        self.band, self.columns, self.e, self.work = band, columns, e, np.empty(len(band))
        self.nbytes = band.nbytes

    def __call__(self, r: Array) -> Array:
        _solve(self.band, self.columns, r, self.work, self.e)
        return self.e


class _Pivoted:
    def __init__(self, level: Any) -> None:
        self.shape, self.e = level.shape, level.e
        self.factors = Factorisation(unpack(level.shape, level.stencil))
        self.nbytes = self.factors.nbytes

    def __call__(self, r: Array) -> Array:
        self.factors.solve(inside(self.shape, r), inside(self.shape, self.e))
        return self.e


@plain_kernel
def _factorise(slots: Array, entries: Array, taps: int, columns: int, band: Array) -> bool:
    """LU row by row, without pivoting; false if that is not safe. The diagonal holds 1/pivot, or 0 at idle nodes."""
    width = columns + 1
    for node in range(len(band)):
        i, j = divmod(node, columns)
        slot, row, size = slots[PAIR_MARGIN + i // 2, BLOCK_MARGIN + j // LANES], band[node], 0.0
        for k in range(taps):
            tap = entries[slot, (2 * k + i % 2) * LANES + j % LANES]
            row[width + SQUARE[k][0] * columns + SQUARE[k][1]] += tap
            size += abs(tap)
        if size == 0:
            continue
        for back in range(min(width, node), 0, -1):
            above = band[node - back, width:]
            row[width - back] = factor = row[width - back] * above[0]
            if factor != 0:
                ahead = row[width - back :]
                for k in range(1, width + 1):
                    ahead[k] -= factor * above[k]
        if not abs(row[width]) > _WEAKEST_PIVOT * size:
            return False
        row[width] = 1 / row[width]
    return True


@plain_kernel
def _solve(band: Array, columns: int, r: Array, x: Array, e: Array) -> None:
    width, size = columns + 1, len(band)
    for node in range(size):
        value = 0.0
        if band[node, width] != 0:
            value = r[TOP + node // columns, LANES + node % columns]
            for back in range(min(width, node), 0, -1):
                value -= band[node, width - back] * x[node - back]
        x[node] = value
    for node in range(size - 1, -1, -1):
        value = x[node]
        for k in range(min(width, size - 1 - node) if band[node, width] != 0 else 0, 0, -1):
            value -= band[node, width + k] * x[node + k]
        e[TOP + node // columns, LANES + node % columns] = x[node] = value * band[node, width]
