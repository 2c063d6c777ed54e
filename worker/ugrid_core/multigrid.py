"""The V-cycle."""

from collections.abc import Callable
from dataclasses import dataclass

from .backends.base import Backend, Exact, Level, Smoother, Vector


def cycle(levels: list[Level], smoother: Smoother, exact: Callable[[Vector], Vector], r: Vector) -> Vector:
    """An approximation to A⁻¹r on the first of `levels`; linear in r."""
    if len(levels) == 1:
        return exact(r)
    fine, coarse = levels[:2]
    e, coarse_r = smoother.down(fine, coarse, r)  # smooth, take the residual, restrict
    coarse_e = cycle(levels[1:], smoother, exact, coarse_r)
    return smoother.up(fine, coarse, r, e, coarse_e)  # interpolate, correct, smooth


@dataclass(frozen=True)
class Hierarchy:
    """Everything that depends on the operator alone."""

    levels: list[Level]
    exact: Exact

    @property
    def nbytes(self) -> int:
        return sum(level.nbytes for level in self.levels) + self.exact.nbytes


def build_hierarchy(backend: Backend, finest: Level, depth: int, upwinded: bool) -> Hierarchy:
    """Coarsens `depth` times and factorises the last level. Depth 0 makes the cycle a direct solve."""
    levels = [finest]
    for _ in range(depth):
        levels.append(backend.coarsen(levels[-1], upwinded))
    return Hierarchy(levels, backend.exact(levels[-1]))
