"""Closed regions: those that nothing ties to a value, so that u is known there only up to a constant.

One without a source is 0 throughout. It becomes a wall for the solve, and so costs nothing more.

One with a source has a solution only if that balances. The levels are built for the operator with the diagonal of
one node per region doubled: that matrix is regular, and for a balanced source its solution also solves the singular
one. Residuals always belong to the true operator.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ugrid_protocol import InvalidProblem
from ugrid_protocol.arrays import Array, Mask

from ..native import memory
from ..native.fields import raw
from .boundaries import Boundaries
from .equations import Form
from .grid import Grid
from .regions import Regions
from .rim import Rim
from .system import FREE, PINNED, WALL, System, Term

# The share of a source's total size by which the rounding of the steps that made it may leave it out of balance.
ROUNDING = 1e-4
_ROUNDING_OF_NOISE = 0.02
_ROUNDING_OF_FLOW = 1e-6  # the same for the divergence of float32 velocities, as a share of their |v|/h


class ClosedRegions(NamedTuple):
    idle: Regions  # with no source
    regions: Regions  # with one
    flowing: Mask  # per region: with flow, the balance weighs nodes unequally and shows only in the solve
    removed: float = 0.0  # from the sources, to balance them
    imbalance: float = 0.0  # the largest share of a region's source that was

    def centre(self, u: Array) -> None:
        """Gives each region zero mean."""
        self.regions.add(-self.regions.sums(u) / self.regions.sizes(), u)


def find_closed(
    boundaries: Boundaries, source: Term, rim: Rim, regions: Regions, keep_idle: bool
) -> ClosedRegions | None:
    """Picks out the closed regions, and marks them among the node kinds. With `keep_idle`, none becomes a wall."""
    grid, form, operator = boundaries.grid, boundaries.form, boundaries.operator
    if not regions.total:
        return None
    held = anywhere(regions, [form.reaction])
    held[regions.holding(rim.nodes[rim.transmissibility != 0])] = True
    if held.all():
        return None
    flowing, compressed = _kinds_of_flow(boundaries, regions)
    held |= flowing & compressed  # what it gains or loses in volume ties u to 0, as a reaction does
    if held.all():
        return None
    closed, flowing, compressed = regions.only(~held), flowing[~held], compressed[~held]
    driven = (_gross(closed, source, rim) != 0) | keep_idle
    idle, regions = closed.only(~driven), closed.only(driven)
    if compressed[driven].any():
        raise _piles_up(grid, regions.only(compressed[driven]))
    if form.flow.on_faces and operator.sink.varies:  # which in these regions is the velocities' rounding
        regions.add(np.ones(regions.total, np.int8), inside := np.zeros(grid.shape, np.int8))
        np.copyto(np.asarray(operator.sink.values), 0, where=inside != 0)
    idle.add(np.full(idle.total, WALL - FREE), grid.kind)
    if regions.total:
        grid.kind.flat[_pins(regions, form)] = PINNED
    grid.mirror_kinds(grid.kind)
    return ClosedRegions(idle, regions, flowing[driven])


def _gross(regions: Regions, source: Term, rim: Rim) -> Array:
    """For each region, the sum of the sizes of all that is added to it or taken from it."""
    inflow, where = rim.gross_inflow(), regions.holding(rim.nodes)
    gross = np.bincount(where[where >= 0], inflow[where >= 0], regions.total).astype(np.float64)
    return gross if source.is_zero else gross + abs(source.factor) * _sums(regions, np.abs(source.values))


def _kinds_of_flow(boundaries: Boundaries, regions: Regions) -> tuple[Mask, Mask]:
    """For each region with no reaction: whether it is `ClosedRegions.flowing`, and whether its flow has divergence.

    Velocities on faces conserve, so the balance is the plain one unless they cross a side.
    """
    operator, flow, none = boundaries.operator, boundaries.form.flow, np.zeros(regions.total, bool)
    if not flow.on_faces:
        return anywhere(regions, list(operator.carried)) & (regions.sizes() > 1), none
    speeds = sum(regions.sums(np.abs(term.dense(operator.kind.shape))) for term in operator.carried)
    crossing = np.zeros(regions.total)
    for each in boundaries.contacts(passive=True):
        crossing += np.bincount(regions.holding(each.nodes), np.abs(boundaries.entering(each)), regions.total)
    spreading = regions.sums(np.abs(operator.sink.dense(operator.kind.shape)))
    return crossing > _ROUNDING_OF_FLOW * speeds, spreading > _ROUNDING_OF_FLOW * speeds


def _piles_up(grid: Grid, regions: Regions) -> InvalidProblem:
    node = grid.user_index(regions.edges[0, 0])
    return InvalidProblem(
        "velocity_x",
        f"the region around node {node} has walls all round, and the velocities on its faces have divergence, so u "
        "is left open by more than a constant",
        "Fix u at one cell of it, or give velocities that are free of divergence.",
    )


def _sums(regions: Regions, values: Array | float) -> Array:
    return regions.sums(values) if isinstance(values, np.ndarray) else values * regions.sizes()


def anywhere(regions: Regions, terms: list[Term]) -> Mask:
    """For each region, whether any of the terms is other than 0 in it."""
    found = np.zeros(regions.total, bool)
    for term in (term for term in terms if regions.total and not term.is_zero):
        found |= _sums(regions, np.not_equal(term.values, 0)) > 0
    return found


def _pins(regions: Regions, form: Form) -> Array:
    """The best conducting node of each region. A pin in a poor conductor would hardly hold it."""
    kappa = form.conductivity[0]
    if isinstance(kappa.values, np.ndarray):  # a table is in ascending order
        return regions.largest(raw(kappa.values).view(kappa.values.dtype))
    middle = np.argsort(regions.region, kind="stable")[(np.cumsum(runs := np.bincount(regions.region)) - 1) - runs // 2]
    return np.asarray(regions.edges[middle].sum(axis=1) // 2)


def balanced(
    grid: Grid, form: Form, system: System, closed: ClosedRegions, rim: Rim, scale: float
) -> tuple[System, ClosedRegions]:
    """Removes an imbalance that rounding explains from the source, and refuses a larger one."""
    regions, source = closed.regions, memory.empty(grid.shape, np.float64)
    with np.errstate(all="ignore"):
        np.multiply(system.source.values, system.source.factor, source, dtype=np.float64)
    source.reshape(-1)[system.operator.rim] += system.rim_source
    net = np.where(closed.flowing, 0.0, regions.sums(source))
    gross = _gross(regions, system.source, rim)
    share, excess = np.abs(net) / np.where(gross > 0, gross, 1), net / _sums(regions, grid.volumes.values)
    refused = share > ROUNDING
    if refused.any():
        refused &= ~((share <= _ROUNDING_OF_NOISE) & _is_rounding_noise(regions, source, net))
    if refused.any():
        worst = int(np.argmax(share * refused))
        node = grid.user_index(regions.edges[np.argmax(regions.region == worst), 0])
        key = grid.problem.source_key
        raise InvalidProblem(
            key,
            f"the region around node {node} has walls all round, and its source and the flux into it are out of "
            f"balance by {abs(net[worst]) * scale * grid.volume:.3g} ({share[worst]:.2g} of their total size), "
            "so no solution exists",
            f"Add {-form.source.factor * excess[worst] * scale:.17g} to {key} in that region, correct the flux, or "
            "fix u somewhere in it.",
        )
    if grid.volumes.varies:
        regions.add(excess, removed := np.zeros(grid.shape))
        source -= removed * grid.volumes.values
    else:
        regions.add(-excess, source)
    system = replace(system, source=Term(source), rim_source=np.zeros(len(system.rim_source)))
    return system, closed._replace(removed=float(net.sum()), imbalance=float(share.max()))


def _is_rounding_noise(regions: Regions, source: Array, net: Array) -> Mask:
    """Whether the source is like the divergence of a field that had none but for rounding.

    That is all error, so its imbalance is no small share of it. It shows in three ways: it is spread over many
    nodes, it is the difference of noise and so tends to change sign from each node to the next, and its sum is no
    more than random signs would leave.
    """
    inside = np.zeros(source.shape)
    regions.add(np.ones(regions.total), inside)
    g = np.where(inside > 0, source, 0)
    g /= (unit := np.abs(g).max() or math.inf)
    squares = regions.sums(g * g)
    shared = sum(regions.sums(g * np.roll(g, 1, axis)) for axis in range(g.ndim))
    spread = regions.sums(g != 0) >= np.maximum(50, regions.sizes() / 10)
    return np.asarray(spread & (shared < -0.2 * squares) & (np.square(net / unit) <= squares))
