"""SciPy's sparse LU, refined by the same loop as any cycle."""

import math
from dataclasses import dataclass

import numpy as np

from ..backends.base import GeneralIterate, Vector
from ..discretise import Discrete
from ..discretise.matrix import entries_of
from ..discretise.traits import Traits
from ..levels.factorise import Factors
from .base import NO_GAIN, Patience, Preconditioner, Strategy, Tools

# SuperLU's peak on a square grid of a million nodes, rounded up, with pivoting.
LU_BYTES_PER_NODE = 2500
# In a cube, nested dissection leaves n^(4/3) entries, or section^(2/3) a node. This many bytes go with each of those.
_BYTES_PER_FILL = 350


def bytes_per_node(traits: Traits) -> float:
    """In a volume, the fill grows with the smallest cross-section."""
    section = math.prod(sorted(n - 2 for n in traits.shape)[:2]) if len(traits.shape) == 3 else 0
    return max(LU_BYTES_PER_NODE, _BYTES_PER_FILL * section ** (2 / 3))


@dataclass(frozen=True, kw_only=True)
class Direct(Strategy):
    krylov: bool = False
    patience: Patience = Patience(span=2, rate=NO_GAIN)  # refinement works at once, or not at all

    method = "direct"
    name = "sparse LU"
    on_host = True

    def set_up(self, tools: Tools, system: Discrete, iterate: GeneralIterate) -> Preconditioner:
        nodes = np.flatnonzero(system.operator.free)
        factors, reused = tools.cache.fetch(
            system.operator, "direct", lambda: Factors(*entries_of(system.operator, nodes, True))
        )

        def correct(r: Vector) -> Vector:
            e = np.zeros(system.operator.kind.shape)
            e.reshape(-1)[nodes] = factors.solve(iterate.to_host(r).take(nodes))
            return iterate.from_host(e)

        return Preconditioner(correct, reused)

    def describe(self, shape: tuple[int, ...], krylov: bool) -> str:
        return self.name
