"""The few dimensionless numbers that tell, before any iteration, how hard an operator is."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ugrid_protocol import Problem
from ugrid_protocol.arrays import Array, Mask
from ugrid_protocol.checks import beside, nodes_read

from .equations import Form, Term


class Traits(NamedTuple):
    """Reactions and eigenvalues are in units of κ/h², h being the finer spacing."""

    shape: tuple[int, int]
    walls: bool
    narrow: bool  # over a tenth of the free nodes touch a wall, as in thin channels
    stretch: float  # the coarser spacing over the finer
    conductivity: float  # the largest κ
    contrast: float  # the largest κ over the smallest
    peclet: float  # the largest cell Péclet number, |v|·h/κ
    drift: float  # the Péclet number of the whole grid, for flow that is not mere noise
    reaction: tuple[float, float]  # the smallest and the largest c
    lowest_mode: float  # λ₁ of the Laplacian on the plain box; fixing more nodes only raises it

    @property
    def may_resonate(self) -> bool:
        """Whether a negative c can reach an eigenvalue, and so make the operator indefinite."""
        return -self.reaction[0] > (0.0 if self.walls else 0.95 * self.lowest_mode)

    @property
    def kh(self) -> float:
        """The largest wavenumber times the coarser spacing."""
        return math.sqrt(max(-self.reaction[0], 0.0)) * self.stretch


def measure_traits(problem: Problem, form: Form, free: Mask) -> Traits:
    (rows, columns), (dy, dx) = problem.shape, problem.spacing
    h, walls = min(dy, dx), problem.wall_mask is not None and bool(problem.wall_mask.any())
    read = nodes_read(problem, "conductivity") if form.conductivity.varies else free
    weakest, kappa = _extent(form.conductivity, read, empty=1.0)
    lowest = _lowest_mode(rows, h / dy) + _lowest_mode(columns, h / dx)
    peclet, drift = _flow(form.velocity_y.times(dy / kappa), form.velocity_x.times(dx / kappa), free)
    return Traits(
        shape=(rows, columns),
        walls=walls,
        narrow=walls and bool(10 * np.count_nonzero(beside(problem.wall_mask) & free) > np.count_nonzero(free)),
        stretch=max(dy, dx) / h,
        conductivity=kappa,
        contrast=kappa / weakest,
        peclet=peclet,
        drift=drift,
        reaction=_extent(form.reaction.times(h * h / kappa), free, harmless=(-0.95 * lowest, 1.0)),
        lowest_mode=lowest,
    )


def _lowest_mode(nodes: int, fineness: float) -> float:
    return 4 * (fineness * math.sin(math.pi / 2 / (nodes - 1))) ** 2


def _flow(down: Term, across: Term, free: Mask) -> tuple[float, float]:
    """`peclet` and `drift`, from the cell Péclet numbers along each axis."""
    (rows, columns), harmless = free.shape, (-1.0, 1.0)
    peclet = max(map(abs, (*_extent(down, free, harmless), *_extent(across, free, harmless))))
    sample = _sample(free) if down.varies or across.varies else free
    return peclet, peclet and max(_steady_part(down, sample) * rows, _steady_part(across, sample) * columns)


def _extent(
    term: Term, read: Mask, harmless: tuple[float, float] = (1.0, -1.0), empty: float = 0.0
) -> tuple[float, float]:
    """The range of a term where it is read.

    A masked pass is slow, so the range of the whole array stands in while it lies within `harmless`.
    """
    if not isinstance(term.values, np.ndarray):
        return (term.values * term.factor,) * 2
    low, high = _range(term.values, term.factor)
    if harmless[0] <= low <= high <= harmless[1]:
        return low, high
    values = term.values[read]
    return _range(values, term.factor) if values.size else (empty, empty)


def _range(values: Array, factor: float) -> tuple[float, float]:
    low, high = float(values.min()) * factor, float(values.max()) * factor
    return (low, high) if factor > 0 else (high, low)


def _steady_part(flow: Term, sample: Array) -> float:
    """The r.m.s. of a velocity on a sample of nodes, or 0 if diagonal neighbours are uncorrelated."""
    if not isinstance(flow.values, np.ndarray):
        return abs(flow.values * flow.factor)
    pairs = flow.values.take(sample).astype(np.float64)
    power, shared = (pairs @ pairs[0]).tolist()
    return abs(flow.factor) * math.sqrt(power / sample.shape[1]) if shared > 0.5 * power else 0.0


def _sample(free: Mask) -> Array:
    """Flat indices of some free nodes, and under them, those of free diagonal neighbours."""
    lattice = _lattice(free.shape)
    here, there = free.take(lattice)
    return lattice.compress(here & there, axis=1)


@lru_cache(16)
def _lattice(shape: tuple[int, int]) -> Array:
    rows, columns = (np.arange(0, n - 1, max(1, n // 32)) for n in shape)
    here = (rows[:, None] * shape[1] + columns).ravel()
    return np.array([here, here + shape[1] + 1])
