"""For each kind of cycle, how many times larger than its estimate the error may be; see iteration/estimator.py."""

import math

from ..discretise.traits import CONVECTIVE_PECLET, RESOLVED_CONTRAST, Traits
from . import thresholds


def of_grid_levels(traits: Traits, contrast: float) -> float:
    """A region behind a weak link is hidden by about the contrast, and one behind a neck by about its size."""
    return thresholds.GRID_SAFETY * contrast * (1 + traits.beside_walls / thresholds.NODES_PER_NECK)


def of_connected_levels(traits: Traits) -> float:
    if traits.may_resonate or traits.oscillates:
        factor = thresholds.INDEFINITE_SAFETY
    elif traits.drift > thresholds.ONE_WAY_DRIFT or traits.peclet > CONVECTIVE_PECLET:
        factor = thresholds.FLOW_SAFETY
    else:
        factor = thresholds.CONNECTED_SAFETY
    return factor * _rounding(traits)


def of_direct(traits: Traits) -> float:
    return 1 + thresholds.DIRECT_SHARE * _rounding(traits)


def _rounding(traits: Traits) -> float:
    """How many times more of an error the rounding of a large contrast hides. With a κ of 0, that is not known."""
    contrast = RESOLVED_CONTRAST if traits.contrast == math.inf else traits.contrast
    return 1 + contrast / RESOLVED_CONTRAST
