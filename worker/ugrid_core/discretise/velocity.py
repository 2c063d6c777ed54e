"""What the flow adds to the equations.

With velocities at the centres, the term is v·∇u, by differences from each node's own velocity. It keeps a constant
constant, but conserves only as far as the flow is free of divergence on the grid.

With velocities on the faces, it is ∇·(vu): what one cell loses through a face, the next one gains. Written in
differences, that is the same kind of term as before, and a sink of ∇·v.

Walls are solid in either case. The flow can cross only a side, or a wall on the outer ring, which stands for one.
"""

from typing import Any, NamedTuple

import numpy as np

from ugrid_protocol.arrays import Array, FieldValue
from ugrid_protocol.grid import along, axis_names

from .grid import Grid
from .system import FREE, IMAGE, ZERO, Term

# Divergence that adds up to less than this share of the flow through the grid is taken for an error of the velocities.
# Keeping it would be no more conservative to speak of, and in a stagnant pore it would pile u up.
_NEGLIGIBLE = 1e-7
# A flow is also parallel to a side if it would turn within this share of a cell of it. float32 is far more exact.
_PARALLEL = 0.02

Stencil = list[tuple[Array, FieldValue]]  # flat indices into a velocity, each with its weights


class Flow(NamedTuple):
    components: tuple[Term, ...]  # for each axis
    on_faces: bool  # if so, a node's entry is the velocity on its face towards the next node
    upwind: bool
    is_absent: bool = False  # whether the equation has no flow at all


def velocity_keys(grid: Grid) -> list[str]:
    return [f"velocity_{name}" for name in axis_names(len(grid.shape))]


def flow_of(grid: Grid) -> Flow:
    problem: Any = grid.problem
    if problem.equation != "convection_diffusion":
        return Flow((ZERO,) * grid.kind.ndim, False, False, is_absent=True)
    keys, upwind = velocity_keys(grid), problem.scheme == "upwind"
    given = [getattr(problem, key) for key in keys]
    if all(isinstance(values, float) or values.shape == problem.shape for values in given):
        return Flow(tuple(Term(grid.field(key)) for key in keys), False, upwind)
    return Flow(tuple(_on_faces(grid, key, axis) for axis, key in enumerate(keys)), True, upwind)


def _on_faces(grid: Grid, key: str, axis: int) -> Term:
    given = getattr(grid.problem, key)
    if Term(given).is_zero:
        return ZERO
    if np.shape(given) == grid.problem.shape:
        given = _from_centres(grid, Term(grid.field(key)), axis)[grid.users_faces(axis)]
    faces = (values := np.zeros(grid.shape))[grid.users_faces(axis)]
    np.copyto(faces, given, where=grid.nodes.open_faces(axis))
    if grid.periodic[axis]:
        faces[along(axis, -1)] = faces[along(axis, 0)]
    return Term(values)


def _from_centres(grid: Grid, velocity: Term, axis: int) -> Array:
    """For a component at the centres, beside one on faces: the mean of the free cells on either side of each face."""
    is_read = (grid.kind & (FREE | IMAGE)) != 0
    known, count = np.where(is_read, velocity.dense(grid.shape), 0), is_read.astype(np.int8)
    faces = (known + np.roll(known, -1, axis)) / np.maximum(count + np.roll(count, -1, axis), 1)
    for face in () if grid.periodic[axis] else (2 * axis, 2 * axis + 1):
        cells = grid.on_side(face)[is_read.take(grid.on_side(face))]
        parts = _extrapolation(grid, velocity, face, cells)
        faces.flat[_owners(grid, face, cells)] = sum(weight * velocity.at(entries) for entries, weight in parts)
    return np.asarray(faces)


def _owners(grid: Grid, face: int, nodes: Array) -> Array:
    """The nodes whose entries hold the velocity on one face of some nodes."""
    return nodes if face % 2 else nodes + grid.offsets[face]


def _extrapolation(grid: Grid, velocity: Term, face: int, nodes: Array) -> Stencil:
    """From the centres to an outer face, along the line through the first two.

    The result is 0 where that line misses 0 by no more than the velocity's curvature explains: the flow is then
    parallel to the side. That covers a component that grows with the distance, and one that grows with its square,
    as beside a wall with no slip.
    """
    rows = [nodes]
    for _ in range(2):  # a row repeats the one before where the free nodes end
        behind = rows[-1] - grid.offsets[face]
        rows.append(np.where(grid.kind.take(behind) & FREE, behind, rows[-1]))
    first, second, third = map(velocity.at, rows)
    slope, curvature = np.abs(second - first), np.abs(first - 2 * second + third)
    is_parallel = np.abs(3 * first - second) <= np.minimum(slope, curvature + 2 * _PARALLEL * slope)
    crossing = ~(is_parallel & (slope > 0))
    return [(rows[0], 1.5 * crossing), (rows[1], -0.5 * crossing)]


def carried(grid: Grid, flow: Flow, scale: float) -> tuple[Term, ...]:
    """For each face, from the speed s at which the flow enters there: s/2h, or upwind max(s, 0)/h."""
    if flow.is_absent:
        return flow.components * 2
    terms = []
    for axis, (velocity, h) in enumerate(zip(flow.components, grid.spacing, strict=True)):
        ahead = behind = ZERO if grid.links_itself(axis) else grid.weighted(velocity, axis if flow.on_faces else None)
        if flow.on_faces and ahead.varies:
            behind = Term(np.roll(ahead.values, 1, axis))
        for velocity, sign, inflow in ((behind, 1, np.maximum), (ahead, -1, np.minimum)):
            if flow.upwind:
                entering = inflow(velocity.values, 0)
                terms.append(Term(entering if velocity.varies else float(entering), sign / h / scale))
            else:
                terms.append(velocity.times(sign / 2 / h / scale))
    return tuple(terms)


def divergence(grid: Grid, flow: Flow, scale: float) -> Array | None:
    """∇·v at the free nodes, in the system's units, if it is more than noise. The velocities are on faces."""
    total, rounding, through = np.zeros(grid.shape), np.zeros(grid.shape), 0.0
    for axis, (key, velocity) in enumerate(zip(velocity_keys(grid), flow.components, strict=True)):
        if velocity.varies:
            passing = grid.weighted(velocity, axis).values * np.float64(1 / grid.spacing[axis] / scale)
            before, after, sizes = along(axis, slice(None, -1)), along(axis, slice(1, None)), np.abs(passing)
            total[after] += np.diff(passing, axis=axis)
            rounding[after] += np.finfo(np.result_type(getattr(grid.problem, key))).eps * (sizes[before] + sizes[after])
            through += float(sizes.sum()) / grid.shape[axis]
    total *= (np.abs(total) > rounding + _NEGLIGIBLE * through / total.size) & ((grid.kind & FREE) != 0)
    return total if total.any() else None


def inflow_stencil(grid: Grid, flow: Flow, face: int, nodes: Array, outer: bool) -> Stencil:
    """The volume that enters some nodes through a face, per volume and time, as weights of the velocity's entries.

    On an `outer` face, a velocity at the centres is extrapolated from the first two of them.
    """
    velocity = flow.components[face // 2]
    unit = (1 - 2 * (face % 2)) * grid.radius_at(nodes, face) / grid.spacing[face // 2]
    if flow.on_faces:
        return [(_owners(grid, face, nodes), unit)]
    if not (outer and velocity.varies):
        return [(nodes, unit)]
    return [(entries, weight * unit) for entries, weight in _extrapolation(grid, velocity, face, nodes)]


def inflow(grid: Grid, flow: Flow, face: int, nodes: Array, outer: bool) -> Array:
    velocity = flow.components[face // 2]
    parts = inflow_stencil(grid, flow, face, nodes, outer)
    return sum((weight * velocity.at(entries) for entries, weight in parts), np.zeros(len(nodes)))
