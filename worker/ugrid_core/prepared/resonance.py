"""Whether an operator that may be indefinite is nearly singular."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ugrid_protocol.arrays import FieldValue

from ..discretise import Discrete
from ..discretise.system import System
from ..iteration.criteria.residual import ResidualCriterion
from ..iteration.loop import iterate_until
from ..iteration.state import Iteration
from ..strategies.base import PATIENT, Patience

Begin = Callable[[System, FieldValue, int], Iteration]  # takes the guess, and the most iterations

_ROUGHLY = 1e-3  # the relative residual to solve to. Noise on a million nodes has this share of each mode.
_SPANS = 3  # of its patience that the solve may take, which is about what a sound system needs for those three digits
# A k² chosen at random comes within this share of the mean gap between eigenvalues once in 500 times. The resonant
# mode is then amplified a thousand times more than its neighbours.
_NEAR = 1e-3


class Resonance(NamedTuple):
    distance: float  # the smallest |eigenvalue|, in the system's units
    is_near: bool
    is_sure: bool  # whether the solve that found it converged


def find_resonance(system: Discrete, begin: Begin) -> Resonance:
    """Two steps of inverse iteration from noise: for x = A⁻¹b, ‖b‖/‖x‖ tends to the smallest |eigenvalue|.

    The user's own source cannot show it: by symmetry it often misses the resonant mode, and then the
    iteration converges to one of infinitely many solutions.
    """
    held = system.held_nodes()
    noise = begin(system.with_source(np.random.default_rng(0).standard_normal(held.shape) * held), 0.0, 1)
    noise.iterate.add(noise.correction())  # one cycle is enough for the first step
    patience = Patience(max(noise.strategy.patience.span, PATIENT.span), PATIENT.rate)
    second = begin(system.with_source(noise.iterate.solution() * held), 0.0, _SPANS * patience.span)
    second.reference, second.strategy, second.krylov = second.norm, replace(second.strategy, patience=patience), True
    iterate_until([criterion := ResidualCriterion(_ROUGHLY * second.reference, math.inf)], second)
    size = math.sqrt(np.square(second.iterate.solution() * held).sum())
    distance = second.reference / size if size else math.inf
    return Resonance(distance, not distance > _NEAR * _mean_gap(system), criterion.is_met(second))


def _mean_gap(system: Discrete) -> float:
    """Between eigenvalues. Weyl's law puts it at 4π·κ / area in 2D."""
    traits = system.traits
    kappa = math.prod(traits.strengths) ** (1 / len(traits.shape)) * traits.unit / math.sqrt(traits.contrast)
    return float(4 * math.pi * kappa / traits.unknowns ** (2 / len(traits.shape)))
