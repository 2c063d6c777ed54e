"""The finest level, from the system; and its nodes in groups, from a table of all that a cell can look like."""

import itertools
import math
from functools import cache, reduce
from typing import Any

import numpy as np

from ugrid_protocol.arrays import Array
from ugrid_protocol.grid import along

from ...discretise.system import FREE, IMAGE, PINNED, System, offsets_of, wrap
from ...discretise.traced import Packed, Traced, pack
from ...native import memory
from ...native.cores import thread_count
from ...native.fields import raw, shared_chunks
from ...native.scalar import bounds_of_bands, in_bands, scalar_kernel
from ...native.tracing import LANES, Matrix, Row, Value, add_up, kernel, loop, when
from ...native.tracing.simd import absolute, larger, spread, to_bfloat16, where
from ...native.tracing.values import INT8
from .graphs import ALONE, NONE, SINK_DOMINATES, STRONG, FinestGrid

_OCTAVE = 128  # read as an integer, a bfloat16 is nearly its logarithm, with this many steps to a factor of 2
_TAKES_PART = 8  # in a node's flags, above one bit for each axis


@kernel
def _fill(packed: Packed, weights: Matrix, sinks: Row) -> None:
    """The cycle needs weights and sinks of 0 or more. Where the operator has others, it gets the nearest that has."""
    system = Traced(*packed)
    faces = len(system.offsets)
    for _, chunk in system.chunks():
        for nodes in chunk:
            bulk, drain, _ = nodes.sink_and_source()
            links = []
            for face, offset in enumerate(system.offsets):
                weight, unknown = nodes.weight(face), (nodes.kind(offset) & (FREE | IMAGE)) != 0
                links.append(where(unknown & nodes.free, larger(weight, 0), 0))
                drain += where(unknown, 0, weight)
            total = add_up(links)
            drain = larger(drain, 0) + absolute(bulk) + where(nodes.kind() == PINNED, where(total > 0, total, 1), 0)
            sinks[nodes.j] = to_bfloat16(where(nodes.free, drain, 0))
            for face, weight in enumerate(links):  # the forward ones come first; the others only if there is room
                row = face // 2 + (0 if face % 2 else faces // 2)
                with when(weights.rows > row):
                    weights[row][nodes.j] = to_bfloat16(weight)


@kernel
def _find_largest(ties: Row, ties_at: tuple[Value, ...], margin: Value, out: Row, threads: Value) -> None:
    for _, begin, end in shared_chunks(margin, out.size - margin, threads):
        for j in loop(begin, end, LANES):
            out.store(j, reduce(larger, (ties[j + at] for at in ties_at)), end - j)


def finest_level(system: System) -> FinestGrid:
    operator = system.operator
    shape, size, axes = operator.kind.shape, operator.kind.size, operator.kind.ndim
    length, offsets = size + 4 * LANES, offsets_of(shape).tolist()
    weights = memory.zeros((axes * (1 if operator.symmetric else 2), length), np.int16)
    _fill(pack(system), weights, sink := memory.zeros((size,), np.int16))
    ties = weights if operator.symmetric else memory.zeros((axes, length), np.int16)
    for axis, stride in enumerate(offsets[1::2]):
        if not operator.symmetric:
            np.maximum(weights[axis, :-stride], weights[axes + axis, stride:], out=ties[axis, :-stride])
        if operator.periodic[axis]:  # the link across the seam is known at both of its places
            seam = ties[axis, :size].reshape(shape)
            seam[along(axis, 0)] = seam[along(axis, -2)] = np.maximum(seam[along(axis, 0)], seam[along(axis, -2)])
    shared = tuple(face // 2 * length + min(offset, 0) for face, offset in enumerate(offsets))
    apart = tuple((face // 2 + axes * (1 - face % 2)) * length for face in range(2 * axes))
    at = shared if operator.symmetric else apart
    _find_largest(ties.reshape(-1), shared, offsets[1], largest := memory.zeros((size,), np.int16), thread_count())
    wrap(largest.reshape(shape), operator.periodic)
    return FinestGrid(weights.reshape(-1), at, ties.reshape(-1), shared, tuple(offsets), sink, largest)


@kernel
def _flag(level: tuple[Any, ...], kind: Row, allowed: Value, flags: Row, threads: Value) -> None:
    """Whether each node takes part in the coarse level, and along which axes its forward link is strong."""
    _, _, ties, ties_at, offsets, sink, largest = level

    def takes_part(j: Value) -> Value:
        needs_more = sink[j] - round(_OCTAVE * math.log2(SINK_DOMINATES)) <= largest[j]
        return ((kind[j] & FREE) != 0) & (largest[j] > 0) & needs_more

    for _, begin, end in shared_chunks(offsets[1], kind.size - offsets[1], threads):
        for j in loop(begin, end, LANES):
            found = where(here := takes_part(j), spread(_TAKES_PART, INT8), 0)
            for axis, (at, stride) in enumerate(zip(ties_at[1::2], offsets[1::2], strict=True)):
                strong = ties[j + at] >= larger(largest[j], largest[j + stride]) + round(_OCTAVE * math.log2(STRONG))
                found |= where(here & strong & takes_part(j + stride), spread(1 << axis, INT8), 0)
            flags.store(j, found & (allowed | _TAKES_PART), end - j)


@cache
def _cell_tables(axes: int) -> tuple[Array, Array]:
    """A cell's pattern has a bit for each link within it.

    The first table gives the bits that a corner's flags set. The second gives, for each pattern and corner, the
    first corner of its group, or ALONE.
    """
    corners = list(itertools.product((0, 1), repeat=axes))
    inner = [
        (c, axis, c + (1 << (axes - 1 - axis))) for c, at in enumerate(corners) for axis in range(axes) if not at[axis]
    ]
    sets, patterns = np.zeros((len(corners), 2 * _TAKES_PART), np.int32), np.arange(1 << len(inner))
    for bit, (corner, axis, _) in enumerate(inner):
        sets[corner] |= (np.arange(2 * _TAKES_PART, dtype=np.int32) >> axis & 1) << bit
    leader = np.tile(np.arange(len(corners), dtype=np.int8)[:, None], len(patterns))
    linked = np.zeros(leader.shape, bool)
    for _, (bit, (one, _, other)) in itertools.product(corners, enumerate(inner)):
        joined = (patterns >> bit & 1) != 0
        leader[[one, other]] = np.where(joined, np.minimum(leader[one], leader[other]), leader[[one, other]])
        linked[[one, other]] |= joined
    return sets, np.where(linked, leader, np.int8(ALONE)).T.copy()


@scalar_kernel
def _group_cells(
    begin: int,
    end: int,
    rows: Array,
    cells: int,
    corners: tuple[int, ...],
    flags: Array,
    sets: Array,
    leaders: Array,
    group: Array,
) -> None:
    """`rows` holds the first node of each row of cells, and `corners` the offsets of a cell's nodes."""
    for row in rows[begin:end]:
        for cell in range(row, row + 2 * cells, 2):
            pattern = 0
            for corner in range(len(corners)):
                pattern |= sets[corner, flags[np.uintp(cell + corners[corner])]]
            for corner in range(len(corners)):
                node, leader = np.uintp(cell + corners[corner]), leaders[np.uintp(pattern), corner]
                named = ALONE if leader < 0 else cell + corners[leader & (len(corners) - 1)]
                group[node] = named if flags[node] else NONE


def group_finest(level: FinestGrid, kind: Array, halved: list[bool]) -> Array:
    """For each node, the first node of its group, or ALONE or NONE. Only links along the `halved` axes count."""
    flags, group = memory.zeros((kind.size,), np.uint8), memory.empty((kind.size,), np.int32)
    allowed = sum(1 << axis for axis, chosen in enumerate(halved) if chosen)
    _flag(tuple(level), raw(kind), allowed, flags, thread_count())
    for axis in range(kind.ndim):
        group.reshape(kind.shape)[along(axis, 0)] = group.reshape(kind.shape)[along(axis, -1)] = NONE
    firsts: Any = np.ix_(*(np.arange(1, n - 1, 2) for n in kind.shape[:-1]), np.array([1]))
    rows = np.ravel(np.ravel_multi_index(firsts, kind.shape))
    corners = tuple(map(sum, itertools.product(*((0, stride) for stride in level.offsets[1::2]))))
    tables, bounds = _cell_tables(kind.ndim), bounds_of_bands(len(rows), kind.size)
    in_bands(_group_cells, bounds, rows, (kind.shape[-1] - 1) // 2, corners, flags, *tables, group)
    return group
