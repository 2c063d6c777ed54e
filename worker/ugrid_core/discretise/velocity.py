"""What the flow adds to the equations.

With velocities at the centres, the term is v·∇u, by differences from each node's own velocity. It keeps a constant
constant, but conserves only as far as the flow is free of divergence on the grid.

With velocities on the faces, it is ∇·(vu): what one cell loses through a face, the next one gains. Written in
differences, that is the same kind of term as before, and a sink of ∇·v.

Walls are solid in either case. The flow can cross only a side, or a wall on the outer ring, which stands for one.
"""

from typing import NamedTuple

import numpy as np

from ugrid_protocol.arrays import Array, FieldValue
from ugrid_protocol.grid import along, axis_names

from .grid import Grid
from .system import FREE, ZERO, Term

# A divergence under this share of the largest |v|/h is rounding, even from differences of a stream function.
_ROUNDING = 1e-12


class Flow(NamedTuple):
    components: tuple[Term, ...]  # for each axis
    on_faces: bool  # if so, a node's entry is the velocity on its face towards the next node
    upwind: bool


def flow_of(grid: Grid) -> Flow:
    problem = grid.problem
    keys = [f"velocity_{name}" for name in axis_names(len(grid.shape))]
    upwind = getattr(problem, "scheme", "") == "upwind"
    given = [getattr(problem, key, 0.0) for key in keys]
    if all(isinstance(values, float) or values.shape == problem.shape for values in given):
        return Flow(tuple(Term(grid.field(key)) for key in keys), False, upwind)
    return Flow(tuple(_on_faces(grid, values, axis) for axis, values in enumerate(given)), True, upwind)


def _on_faces(grid: Grid, given: FieldValue, axis: int) -> Term:
    if Term(given).is_zero:
        return ZERO
    if np.shape(given) == grid.problem.shape:
        given = _from_centres(grid, np.asarray(given), axis)
    values = np.zeros(grid.shape)
    faces = values[(*grid.users[:axis], slice(None, -1), *grid.users[axis + 1 :])]
    np.copyto(faces, given, where=grid.nodes.open_faces(axis))
    if grid.periodic[axis]:
        faces[along(axis, -1)] = faces[along(axis, 0)]
    return Term(values)


def _from_centres(grid: Grid, centres: Array, axis: int) -> Array:
    """For a component at the centres, beside one on faces: the mean of the free cells on either side of each face."""
    free = grid.nodes.free
    known, count = np.where(free, centres, np.float64(0)), free.astype(np.int8)
    widths = np.array([(each == axis,) * 2 for each in range(free.ndim)], int)
    total, count = (np.pad(each, widths, "wrap" if grid.periodic[axis] else "constant") for each in (known, count))
    before, after = along(axis, slice(None, -1)), along(axis, slice(1, None))
    faces = (total[before] + total[after]) / np.maximum(count[before] + count[after], 1)
    for end, behind in ((0, 1), (-1, -2)) if free.shape[axis] > 1 and not grid.periodic[axis] else ():
        near = known[along(axis, end)]
        far = np.where(free[along(axis, behind)], known[along(axis, behind)], near)
        faces[along(axis, end)] = np.where(_runs_along(near, far), 0, 1.5 * near - 0.5 * far)
    return np.asarray(faces)


def _runs_along(near: Array, far: Array) -> Array:
    """Whether the flow is parallel to a side, from its component across it at the first two centres.

    It is if the line through those reaches 0 within half a cell of the side. That covers a component that grows as the
    distance, and one that grows as its square, as beside a wall with no slip.
    """
    return np.asarray((np.abs(3 * near - far) <= np.abs(far - near)) & (near != far))


def carried(grid: Grid, flow: Flow, scale: float) -> tuple[Term, ...]:
    """For each face, from the speed s at which the flow enters there: s/2h, or upwind max(s, 0)/h."""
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
    """∇·v at the free nodes, in the system's units, if the velocities are on faces and it is more than rounding."""
    if not flow.on_faces:
        return None
    total, largest = np.zeros(grid.shape), 0.0
    for axis, (velocity, h) in enumerate(zip(flow.components, grid.spacing, strict=True)):
        if velocity.varies:
            passing = grid.weighted(velocity, axis).values * np.float64(1 / h / scale)
            total[along(axis, slice(1, None))] += np.diff(passing, axis=axis)
            largest = max(largest, np.abs(passing).max())
    total *= grid.kind & FREE
    return total if np.abs(total).max() > _ROUNDING * largest else None


def inflow_stencil(grid: Grid, flow: Flow, face: int, nodes: Array, outer: bool) -> list[tuple[Array, FieldValue]]:
    """The volume that enters some nodes through a face, per volume and time, as weights of the velocity's entries.

    On an `outer` face, a velocity at the centres is extrapolated from the first two of them.
    """
    velocity, offset = flow.components[face // 2], grid.offsets[face]
    unit = (1 - 2 * (face % 2)) * grid.girth_at(nodes, face) / grid.spacing[face // 2]
    if flow.on_faces:
        return [(nodes if face % 2 else nodes + offset, unit)]
    if not (outer and velocity.varies):
        return [(nodes, unit)]
    behind = np.where(grid.kind.take(nodes - offset) & FREE, nodes - offset, nodes)
    unit = np.where(_runs_along(velocity.at(nodes), velocity.at(behind)), 0, unit)
    return [(nodes, 1.5 * unit), (behind, -0.5 * unit)]


def inflow(grid: Grid, flow: Flow, face: int, nodes: Array, outer: bool) -> Array:
    velocity = flow.components[face // 2]
    parts = () if velocity.is_zero else inflow_stencil(grid, flow, face, nodes, outer)
    return sum((weight * velocity.at(entries) for entries, weight in parts), np.zeros(len(nodes)))
