"""What the two V-cycles on grid levels share."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar

from ..backends.base import PlanarIterate
from ..discretise import Discrete
from .base import Preconditioner, Strategy, Tools


def level_shape(shape: tuple[int, ...], depth: int) -> tuple[int, int]:
    return -(-(shape[0] - 2) >> depth), -(-(shape[1] - 2) >> depth)


@lru_cache(64)
def depth_for(shape: tuple[int, ...], nodes: float) -> int:
    """The first coarse level with at most this many nodes."""
    depth = 1
    while math.prod(level_shape(shape, depth)) > max(nodes, 1):
        depth += 1
    return depth


@dataclass(frozen=True, kw_only=True)
class OnGridLevels(Strategy):
    depth: int  # how often the grid is coarsened before a level is factorised
    upwinded: bool = False

    general = False
    name: ClassVar[str]

    @abstractmethod
    def smoother(self, tools: Tools) -> tuple[Any, str | None]:
        """The back end's smoother, and the model that it comes from."""

    def set_up(self, tools: Tools, system: Discrete, iterate: PlanarIterate) -> Preconditioner:
        backend, (smoother, model) = self.backend(tools), self.smoother(tools)
        hierarchy, reused = tools.cache.fetch(
            system.operator,
            (self.depth, self.precision, self.upwinded, backend.name),
            lambda: backend.hierarchy(iterate.finest(uniform=not self.upwinded), self.depth, self.upwinded),
        )
        return Preconditioner(backend.cycle(hierarchy, smoother), reused, model)

    def describe(self, shape: tuple[int, ...], krylov: bool) -> str:
        rows, columns = level_shape(shape, self.depth)
        return f"{self.name}{' with Krylov' * krylov}, exact on {rows}×{columns}"
