"""The V-cycle on grid levels. torch and Triton run this; the CPU compiles the same steps into one kernel."""

from dataclasses import dataclass
from typing import Protocol

from ..backends.base import Level, Vector


class Smoother(Protocol):
    """The two halves of the cycle on one level. Each is a unit, so that a back end can fuse its steps."""

    def down(self, fine: Level, coarse: Level, r: Vector) -> tuple[Vector, Vector]:
        """e = S·r. Returns e and R(r − Ae)."""

    def up(self, fine: Level, coarse: Level, r: Vector, e: Vector, coarse_e: Vector) -> Vector:
        """e += P·coarse_e, then e += S(r − Ae) with each later smoother. Returns e."""


class Exact(Protocol):
    nbytes: int

    def __call__(self, r: Vector) -> Vector:
        """A⁻¹r."""


def cycle(levels: list[Level], smoother: Smoother, exact: Exact, r: Vector) -> Vector:
    """An approximation to A⁻¹r on the first of `levels`; linear in r."""
    if len(levels) == 1:
        return exact(r)
    fine, coarse = levels[:2]
    e, coarse_r = smoother.down(fine, coarse, r)  # smooth, take the residual, restrict
    coarse_e = cycle(levels[1:], smoother, exact, coarse_r)
    return smoother.up(fine, coarse, r, e, coarse_e)  # interpolate, correct, smooth


@dataclass(frozen=True)
class Levels:
    levels: list[Level]
    exact: Exact

    @property
    def nbytes(self) -> int:
        parts = [part for level in self.levels for part in (level.stencil, level.interpolation, level.restriction)]
        return sum({id(part): part.nbytes for part in parts if part is not None}.values()) + self.exact.nbytes
