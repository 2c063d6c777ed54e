"""Which strategies to try on an operator, in order. Each later one is safer and slower."""

import math
from functools import lru_cache
from typing import Literal, NamedTuple

from ugrid_protocol import InvalidProblem

from .backends.base import Precision
from .traits import Traits

# SuperLU's peak on a square grid of a million nodes, rounded up, with pivoting.
LU_BYTES_PER_NODE = 2500


class Rung(NamedTuple):
    smoother: Literal["learned", "lines", "paper", "none"]
    depth: int  # how often the grid is coarsened before a level is factorised
    reason: str
    precision: Precision = "float64"
    upwinded: bool = False
    krylov: bool = True  # if false, Krylov steps still begin once plain ones turn out slow

    @property
    def method(self) -> str:
        return {"paper": "ugrid-paper", "none": "direct"}.get(self.smoother, "ugrid")

    def describe(self, shape: tuple[int, int], krylov: bool) -> str:
        if self.smoother in ("paper", "none"):
            return "the paper's iteration" if self.smoother == "paper" else "sparse LU"
        rows, columns = level_shape(shape, self.depth)
        cycle = "learned cycle" if self.smoother == "learned" else "line-relaxation cycle"
        return f"{cycle}{' with Krylov' * krylov}, exact on {rows}×{columns}"


def level_shape(shape: tuple[int, int], depth: int) -> tuple[int, int]:
    return -(-(shape[0] - 2) >> depth), -(-(shape[1] - 2) >> depth)


@lru_cache(64)
def depth_for(shape: tuple[int, int], nodes: float) -> int:
    """The first coarse level with at most this many nodes."""
    depth = 1
    while math.prod(level_shape(shape, depth)) > max(nodes, 1):
        depth += 1
    return depth


def plan(traits: Traits, method: str, upwind: bool, unknowns: int, memory: int) -> list[Rung]:
    """`memory` is what one factorisation may take, in bytes."""
    if method == "ugrid-paper":
        return [Rung("paper", 0, "requested", "float32", krylov=False)]
    limit = memory // LU_BYTES_PER_NODE
    if method == "direct":
        if unknowns > limit:
            raise InvalidProblem(
                "method",
                f"direct takes at most {limit:,} free nodes here, and this problem has {unknowns:,}",
                "Use auto or a coarser grid, or raise the worker's UGRID_FACTOR_MEMORY.",
            )
        return [Rung("none", 0, "requested")]
    direct = method == "auto" and unknowns <= limit
    if direct and (reason := _beyond_multigrid(traits, upwind)):
        return [Rung("none", 0, reason)]

    shallowest = depth_for(traits.shape, limit)
    rungs = [_first_rung(traits, shallowest)]
    for depth in (2, 1):
        depth = max(shallowest, min(depth, rungs[0].depth))
        if (rungs[-1].smoother, rungs[-1].depth) != ("lines", depth):
            rungs.append(Rung("lines", depth, "the previous strategy failed", upwinded=rungs[0].upwinded))
    return [*rungs, Rung("none", 0, "multigrid failed")] if direct else rungs


def _wave_depth(traits: Traits) -> int:
    """The coarsest level that still carries the wave: it must resolve it, and keep its phase across the grid."""
    phase = traits.kh * math.sqrt(math.prod(traits.shape))
    return math.floor(math.log2(min(0.5, math.sqrt(12 / phase)) / traits.kh))


def _beyond_multigrid(traits: Traits, upwind: bool) -> str | None:
    if traits.may_resonate and _wave_depth(traits) < 1:
        return f"no coarser grid can carry a wave of kh = {traits.kh:.2g}"
    if traits.peclet > 2.5 and not upwind:
        return f"central differences at cell Péclet {traits.peclet:.3g} leave nothing to smooth"
    return None


def _first_rung(traits: Traits, shallowest: int) -> Rung:
    upwinded = traits.drift > 40
    causes = (
        traits.walls and ("narrow passages between walls" if traits.narrow else "walls"),
        traits.contrast > 10 and f"conductivity contrast {traits.contrast:.3g}",
        traits.may_resonate and "the operator may be indefinite",
        (upwinded or traits.peclet > 1) and f"flow of cell Péclet {traits.peclet:.3g}",
        traits.stretch > 1.5 and f"cells stretched by {traits.stretch:.3g}",
    )
    reason = ", ".join(cause for cause in causes if cause)
    if not reason:
        return Rung("learned", depth_for(traits.shape, 256), "a mild operator", "float32", krylov=False)

    # Hard operators lose their features on the coarsest grids, so the exact solve takes over earlier.
    depth = depth_for(traits.shape, min(4096, max(256, math.prod(traits.shape) / 64)))
    if traits.may_resonate:
        depth = min(depth, _wave_depth(traits))
    one_way = traits.stretch > 4 or traits.peclet > 1 or traits.narrow  # a 3×3 kernel cannot smooth along it
    return Rung("lines" if one_way else "learned", max(depth, shallowest), reason, upwinded=upwinded)
