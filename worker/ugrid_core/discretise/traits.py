"""The few dimensionless numbers that tell, before any iteration, how hard an operator is."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ugrid_protocol.arrays import Array
from ugrid_protocol.grid import Shape, beside

from ..native.fields import extent
from .equations import Form
from .grid import Grid
from .links import Joints
from .system import FREE, WALL, Operator, Term

Range = tuple[float, float]

# From these Péclet numbers, the flow outweighs diffusion: over the whole grid, so that the levels have to be built for
# it; and within a cell. A coarsest grid of 16 cells a side has a cell Péclet number of 2.5 at the first.
CONVECTIVE_DRIFT, CONVECTIVE_PECLET = 40, 1
DEFINITE_SHARE = 0.95  # of λ₁, up to which a negative c leaves the coarse levels definite too
RESOLVED_CONTRAST = 1e12  # beyond this ratio of conductivities, rounding hides the weakest links from any strategy


class Sizes(NamedTuple):
    """The ranges of the coefficients at the free nodes, each divided by the powers of h that it meets."""

    diffusion: tuple[Range, ...]  # κ/h², for each axis
    speed: tuple[float, ...]  # the largest |v|/h
    reaction: Range
    unit: float  # the largest κ/h²
    scale: float  # the largest of them all, which the equation is divided by
    weakest: float  # the least κ/h²


class Traits(NamedTuple):
    """Reactions and eigenvalues are in units of the largest κ/h²."""

    shape: Shape
    unknowns: int
    unit: float  # that largest κ/h², in the scaled system
    walls: bool  # whether any boundary is other than fixed
    beside_walls: int  # the free nodes beside a wall, the grid's own edges aside; counted in 2D only
    strengths: tuple[float, ...]  # the largest κ/h² along each axis
    contrast: float  # the largest κ over the smallest, along the axis where that is most
    peclet: float  # the largest cell Péclet number, |v|·h/κ
    drift: float  # the Péclet number of the whole grid, for flow that is not mere noise
    upwind: bool
    reaction: Range  # the smallest and the largest c
    lowest_mode: float  # at most λ₁ of the diffusion; 0 if no such bound is known
    kh: float  # the largest wavenumber times the coarsest spacing
    hold: float  # the mean over the free nodes of what ties them to given values, which is at least λ₁
    stretch: float  # the coarsest spacing over the finest, or what κ per axis amounts to
    may_resonate: bool  # whether a negative c can reach an eigenvalue, and so make the operator indefinite
    diffusive: bool  # whether any flow is too weak to matter to the levels
    oscillates: bool  # whether central differences give some links a negative weight


def _range(term: Term, kind: Array) -> Range:
    if not isinstance(term.values, np.ndarray):
        return (term.values * term.factor,) * 2
    if term.table is None:
        low, high = extent(term.values, kind, FREE) or (0.0, 0.0)
    else:  # of the materials that can be at a free node, which is good enough and needs no pass
        usable = term.table[term.table > 0]
        low, high = float(usable.min(initial=np.inf)) if usable.size else 0.0, float(usable.max(initial=0))
    return min(low * term.factor, high * term.factor), max(low * term.factor, high * term.factor)


def measure_sizes(grid: Grid, form: Form, joints: Joints | None) -> Sizes:
    kappa = {term: _range(term, grid.kind) for term in set(form.conductivity)}
    if len(kappa) > 1:  # κ may then be 0 along one axis, which a table's range does not show
        kappa |= {term: (0.0, kappa[term][1]) for term in kappa if _may_be_zero(term)}
    steps = zip(form.conductivity, grid.spacing, strict=True)
    diffusion = [(kappa[term][0] / h**2, kappa[term][1] / h**2) for term, h in steps]
    for axis, resistances in enumerate(joints.resistances) if joints else ():
        (low, high), h = diffusion[axis], grid.spacing[axis]
        diffusion[axis] = low / (1 + low * h**2 * float(resistances.max(initial=0))), high
    speed = [
        0.0 if velocity.is_zero else _top_speed(grid, form, velocity) / h
        for velocity, h in zip(form.flow.components, grid.spacing, strict=True)
    ]
    reaction, (lows, highs) = _range(form.reaction, grid.kind), zip(*diffusion, strict=True)
    unit = max(highs) or 1.0
    return Sizes(tuple(diffusion), tuple(speed), reaction, unit, max(unit, *speed, *map(abs, reaction)), min(lows))


def _top_speed(grid: Grid, form: Form, velocity: Term) -> float:
    """On faces, the velocity is 0 wherever it is not read."""
    return float(np.abs(velocity.values).max()) if form.flow.on_faces else max(map(abs, _range(velocity, grid.kind)))


def _may_be_zero(kappa: Term) -> bool:
    return kappa.table is not None and not kappa.table[np.min(kappa.values)]


def measure_traits(grid: Grid, form: Form, sizes: Sizes, operator: Operator, transmissibility: float) -> Traits:
    """`transmissibility` is the sum over the rim."""
    unit, walled, (least, greatest) = sizes.unit, grid.has_walls or grid.cells, sizes.reaction
    unknowns = int(np.count_nonzero(operator.free if walled else grid.kind))
    strengths = [high / unit for _, high in sizes.diffusion]
    weakest_axis, lowest_mode = min(strengths), _lowest_mode(grid, sizes) / unit
    peclet = _peclet(form, sizes, operator) if any(sizes.speed) else 0.0
    drift = peclet and _drift(grid, form)
    return Traits(
        shape=grid.shape,
        unknowns=unknowns,
        unit=unit / sizes.scale,
        walls=walled,
        beside_walls=_count_beside_walls(grid) if grid.has_walls and operator.planar else 0,
        strengths=tuple(strengths),
        contrast=max([high / low if low else math.inf if high else 1.0 for low, high in sizes.diffusion]),
        peclet=peclet,
        drift=drift,
        upwind=form.flow.upwind,
        reaction=(least / unit, greatest / unit),
        lowest_mode=lowest_mode,
        kh=0.0 if least >= 0 else math.sqrt(-least / sizes.weakest) if sizes.weakest else math.inf,
        hold=(transmissibility * sizes.scale / (unknowns or 1) + max(greatest, 0)) / unit,
        stretch=weakest_axis**-0.5 if weakest_axis else math.inf,
        may_resonate=-least / unit > DEFINITE_SHARE * lowest_mode,
        diffusive=drift <= CONVECTIVE_DRIFT and peclet <= CONVECTIVE_PECLET,
        oscillates=peclet > 2 * (1 + 1e-6) and not form.flow.upwind,
    )


def _count_beside_walls(grid: Grid) -> int:
    inner = grid.kind[1:-1, 1:-1]
    return int(np.count_nonzero(beside(inner == WALL) & (inner == FREE)))


def _lowest_mode(grid: Grid, sizes: Sizes) -> float:
    """That of the plain box with the least κ, from the sides that have a value. Fixing more nodes only raises it."""
    lowest = 0.0
    for axis, ((low, _), n) in enumerate(zip(sizes.diffusion, grid.shape, strict=True)):
        ends = sum("value" in face for face in grid.faces[2 * axis : 2 * axis + 2]) if grid.cells else 2
        lowest += 4 * low * math.sin(ends * math.pi / 4 / (n - 1)) ** 2
    return 0.0 if grid.has_walls else lowest


def _peclet(form: Form, sizes: Sizes, operator: Operator) -> float:
    if not form.conductivity[0].varies:
        return max(speed / high for speed, (_, high) in zip(sizes.speed, sizes.diffusion, strict=True) if high)
    nodes, largest = np.flatnonzero(operator.free), 0.0
    for face in range(len(operator.carried)):
        conductance, carried = operator.link(face, nodes[operator.kind.take(operator.homes(nodes, face)) != WALL])
        largest = max(largest, np.abs(carried[conductance > 0] / conductance[conductance > 0]).max(initial=0))
    return float(largest if form.flow.upwind else 2 * largest)


def _drift(grid: Grid, form: Form) -> float:
    """From the r.m.s. of v/κ on a sample of nodes. A velocity whose diagonal neighbours are uncorrelated is noise."""
    sample, drift = _sample_of(grid.kind), 0.0
    for velocity, kappa, h, n in zip(form.flow.components, form.conductivity, grid.spacing, grid.shape, strict=True):
        pairs = velocity.at(sample) * h / kappa.at(sample)
        power, shared = (pairs * pairs[0]).sum(axis=1).tolist()
        drift = max(drift, n * math.sqrt(power / sample.shape[1]) if shared > 0.5 * power else 0.0)
    return drift


def _sample_of(kind: Array) -> Array:
    """Flat indices of up to about a thousand free nodes, and under them, those of their diagonal neighbours."""
    sample = _evenly_spread(kind.shape)
    return sample.compress((kind.take(sample) & FREE).all(axis=0), axis=1)


@lru_cache(16)
def _evenly_spread(shape: Shape) -> Array:
    places = [np.arange(1, max(n - 2, 2), max(1, n // (32 if len(shape) == 2 else 10))) for n in shape]
    here = np.ravel_multi_index(np.ix_(*places), shape).ravel()
    return np.array([here, here + np.ravel_multi_index([int(n > 3) for n in shape], shape)])
