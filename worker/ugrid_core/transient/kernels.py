"""Passes over float64 fields of the whole grid. Each has margins, and several are named by a row of addresses."""

from collections.abc import Sequence

import numpy as np

from ugrid_protocol.arrays import Array, FieldValue

from ..native import memory
from ..native.cores import thread_count
from ..native.fields import chunks_of, shared_chunks
from ..native.scalar import in_slabs
from ..native.tracing import FLOAT64, LANES, Matrix, Row, Value, Variable, kernel, loop
from ..native.tracing.arrays import row_at
from ..native.tracing.simd import smaller, spread, total, where

_STRETCH = 64 * LANES  # nodes, whose sums stay in the first-level cache while the fields stream past


@kernel
def _combine(fields: Row, factors: Matrix, sums: Row, size: Value, threads: Value) -> None:
    for _, begin, end in shared_chunks(0, size, threads):
        for low in loop(begin, end, _STRETCH):
            for k in loop(0, fields.size):
                field = row_at(fields.item(k), FLOAT64)
                for i in loop(0, sums.size):
                    out, factor = row_at(sums.item(i), FLOAT64), factors[i].item(k)
                    for j in loop(low, smaller(low + _STRETCH, end), LANES):
                        out[j] = where(k == 0, 0, out[j]) + field[j] * factor


@kernel
def _products(fields: Row, others: Row, parts: Matrix, size: Value, threads: Value) -> None:
    for index, begin, end in shared_chunks(0, size, threads):
        for low in loop(begin, end, _STRETCH):
            for k in loop(0, fields.size):
                field = row_at(fields.item(k), FLOAT64)
                for i in loop(0, others.size):
                    other, running = row_at(others.item(i), FLOAT64), Variable(spread(0, FLOAT64))
                    for j in loop(low, smaller(low + _STRETCH, end), LANES):
                        running.add(field[j] * other[j])
                    place = i * fields.size + k
                    parts[index].set_item(place, parts[index].item(place) + total(running.get()))


def _addresses(fields: Sequence[Array]) -> Array:
    return np.array([field.ctypes.data for field in fields], np.intp)


def combine(fields: Sequence[Array], factors: Array) -> list[Array]:
    """Σₖ factors[i, k]·fields[k] for each i, in one pass over the fields."""
    sums, factors = [memory.with_margins(fields[0].shape, np.float64) for _ in factors], np.array(factors, order="C")
    _combine(_addresses(fields), factors, _addresses(sums), sums[0].size, thread_count())
    return sums


def multiply(field: Array, other: FieldValue) -> Array:
    out, others = memory.with_margins(field.shape, np.float64), np.broadcast_to(other, field.shape)
    in_slabs(lambda part: np.multiply(field[part], others[part], out[part]), out)
    return out


def products(fields: Sequence[Array], others: Sequence[Array]) -> Array:
    """[i, k] is others[i]·fields[k], in one pass over the fields."""
    parts = np.zeros((chunks_of(size := fields[0].size), len(others) * len(fields)))
    _products(_addresses(fields), _addresses(others), parts, size, thread_count())
    return parts.sum(axis=0).reshape(len(others), len(fields))
