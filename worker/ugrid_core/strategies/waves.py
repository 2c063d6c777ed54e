"""How far multigrid gets with an operator that may be indefinite."""

import math

from ..discretise.traits import Traits
from . import thresholds


def depth(traits: Traits) -> int:
    """The coarsest grid level that still carries the wave: it must resolve it, and keep its phase across the grid."""
    phase = traits.kh * math.sqrt(math.prod(traits.shape))  # kL
    if not phase < math.inf:
        return 0
    coarsest_kh = min(thresholds.COARSEST_KH, math.sqrt(thresholds.PHASE_LIMIT / phase))
    return max(math.floor(math.log2(coarsest_kh / traits.kh)), 0)


def has_few_modes(traits: Traits) -> bool:
    """Whether few eigenvalues of the box lie below k². By Weyl's law, they fill about half a box of wavenumbers."""
    kh = min(traits.kh, math.pi)  # a grid has no shorter waves
    along = [kh * math.sqrt(min(traits.strengths) / (strength or 1)) for strength in traits.strengths]
    modes = math.prod(1 + k * (n - 2) / math.pi for k, n in zip(along, traits.shape, strict=True)) / 2
    return modes <= thresholds.MOST_MODES
