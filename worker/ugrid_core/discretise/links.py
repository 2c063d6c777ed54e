"""How well each link between two nodes conducts."""

import numpy as np

from ugrid_protocol.arrays import Array
from ugrid_protocol.contacts import resistances_of
from ugrid_protocol.grid import Shape
from ugrid_protocol.materials import as_bytes, conductivity_of
from ugrid_protocol.nodes import conductivity_keys

from ..native import memory
from ..native.cores import thread_count
from ..native.fields import extent, raw, read_field, shared_chunks
from ..native.scalar import bounds_of_bands, in_bands, scalar_kernel
from ..native.tracing import FLOAT64, LANES, Row, Value, kernel, loop
from ..native.tracing.simd import first, where
from .grid import Grid, facing
from .system import FIXED, FREE, ZERO, Term

# With up to this many materials, the pair on either side of a face fits in one byte, where a number takes eight.
_FEW = 16


def conductivity(grid: Grid, key: str) -> Term:
    """κ at the nodes, in the cheapest form that holds it: a number, bytes with a table, or the user's array.

    An array is 0 within the contour of `boundary_distance`, where the medium ends.
    """
    given = getattr(grid.problem, key)
    if not isinstance(given, np.ndarray):
        return Term(given)
    materials = getattr(grid.problem, "materials", None) if key == "conductivity" else None
    distance = grid.problem.boundary_distance
    if distance is not None:
        given = np.where(distance > 0, conductivity_of(given, materials) if materials else given, 0)
    elif materials:
        return _of_labels(grid, *as_bytes(given, materials))
    if given.ndim == 3:
        entries, table = np.empty(given.shape, np.uint8), np.zeros(256)
        if _number_materials(raw(given).view(given.dtype), entries.reshape(-1), table[:_FEW]):
            return _of_labels(grid, entries, table)
    values = np.asarray(grid.field(key) if distance is None else grid.pad(given))
    low, high = extent(values, grid.kind, FREE) or (1.0, 1.0)
    if (
        low == high and grid.problem.terminals is None
    ):  # as for an image of pores and solid, once its walls are left out
        read = np.concatenate([nodes + step for nodes, step in zip(facing(grid, FIXED), grid.offsets, strict=True)])
        read = read if distance is None else read[Term(grid.field("boundary_distance")).at(read) > 0]
        if (values.take(read) == low).all():
            return Term(low)
    return Term(values)


def _of_labels(grid: Grid, labels: Array, by_label: Array) -> Term:
    table, entry_of = np.unique(by_label, return_inverse=True)
    # With another κ along some axis, a node whose label insulates is no wall.
    if np.count_nonzero(table) == 1 and len(set(conductivity_keys(grid.problem))) == 1:
        return Term(float(table[-1]))
    if len(table) > _FEW:
        return Term(grid.pad(by_label[labels]))
    entries = memory.empty(labels.shape, np.uint8)
    in_bands(_translate, bounds_of_bands(labels.size), raw(labels), entry_of.astype(np.uint8), entries.reshape(-1))
    return Term(grid.pad(entries), table=table)


@scalar_kernel
def _translate(begin: int, end: int, labels: Array, entry_of: Array, entries: Array) -> None:
    given, out = labels[begin:end], entries[begin:end]
    for node in range(len(given)):
        out[node] = entry_of[given[node]]


@scalar_kernel
def _number_materials(values: Array, entries: Array, table: Array) -> bool:
    """Fills the table with the distinct values, if it has room for them all."""
    count, entry = 1, 0
    table[0] = 0
    for node in range(len(values)):
        value = values[node] if 0 < values[node] < np.inf else 0.0  # anything else is never read
        if value != table[entry]:
            entry = 0
            while entry < count and table[entry] != value:
                entry += 1
            if entry == len(table):
                return False
            table[entry], count = value, max(count, entry + 1)
        entries[node] = entry
    return True


@kernel
def _harmonic_means(field: Row, stride: Value, out: Row, threads: Value) -> None:
    for _, begin, end in shared_chunks(0, out.size - stride, threads):
        for j in loop(begin, end, LANES):
            within = first(end - j)
            here, there = read_field(field, out.size, [(j, within), (j + stride, within)], Value(FLOAT64(1)))
            out.store(j, where(here + there > 0, 2 * here * (there / (here + there)), 0), end - j)


def _on_faces(kappa: Term, stride: int) -> Term:
    """The harmonic mean of κ at each node and at the one `stride` further on: two half cells in series."""
    values = np.asarray(kappa.values)
    faces = memory.with_margins(values.shape, np.float64 if kappa.table is None else np.uint8)
    flat = faces.reshape(-1)
    flat[-stride:] = 0
    if kappa.table is None:
        _harmonic_means(raw(values), stride, flat, thread_count())
        return Term(faces, kappa.factor)
    table = np.pad(kappa.table, (0, max(4 - len(kappa.table), 0)))
    np.multiply(values.reshape(-1)[:-stride], len(table), flat[:-stride])
    flat[:-stride] += values.reshape(-1)[stride:]
    pairs = np.stack([table.repeat(len(table)), np.tile(table, len(table))])
    _harmonic_means(raw(pairs), len(table) ** 2, means := np.empty(pairs.size), 1)
    return Term(faces, kappa.factor, means[: len(table) ** 2])


class Joints:
    """The faces that have a contact resistance. For each axis: the nodes before them, and R over the spacing."""

    def __init__(self, grid: Grid) -> None:
        problem = vars(grid.problem)
        entries, table = resistances_of(problem["conductivity"], problem["contact_resistance"])
        entries, self.nodes, self.resistances = np.ravel(grid.pad(entries)), [], []
        for stride, h in zip(grid.offsets[1::2], grid.spacing, strict=True):
            nodes = np.flatnonzero(entries[:-stride] != entries[stride:])
            resistances = table[entries[nodes], entries[nodes + stride]] / h
            self.nodes.append(nodes[resistances > 0])
            self.resistances.append(resistances[resistances > 0])

    def in_series(self, faces: Term, axis: int, shape: Shape) -> Term:
        nodes, values = self.nodes[axis], memory.with_margins(shape, np.float64)
        values[:] = faces.dense(shape)
        values.flat[nodes] = (kappa := values.take(nodes)) / (1 + kappa * self.resistances[axis])
        return Term(values)


def conductances(grid: Grid, kappas: tuple[Term, ...], scale: float, joints: Joints | None) -> tuple[Term, ...]:
    """κ/h² on the faces, for each axis."""
    found = []
    for axis, (kappa, stride, h) in enumerate(zip(kappas, grid.offsets[1::2], grid.spacing, strict=True)):
        faces = _on_faces(kappa, int(stride)) if kappa.varies else kappa
        faces = joints.in_series(faces, axis, grid.shape) if joints and joints.nodes[axis].size else faces
        found.append(ZERO if grid.links_itself(axis) else grid.weighted(faces, axis).times(1 / h**2 / scale))
    return tuple(found)
