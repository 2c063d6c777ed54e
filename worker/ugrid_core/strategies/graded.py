"""For a κ that spans many decades, but varies smoothly, as a permeability field does.

The first few coarser grids still stand for such a medium, and they are much quicker to set up than connected
levels. Only further down does the medium look rough, and there connected levels take over.
"""

from dataclasses import dataclass
from functools import partial

from ..backends.base import Precision
from ..backends.cpu.lattice.nested import NestedCycles
from ..discretise import Discrete
from ..levels.factorise import Finish
from ..models.registry import MEDIA
from .base import Tools
from .learned import Learned

DEPTH = 3


@dataclass(frozen=True, kw_only=True)
class Graded(Learned):
    depth: int = DEPTH
    precision: Precision = "float32"
    krylov: bool = False

    def finish(self, tools: Tools, system: Discrete) -> Finish:
        return partial(NestedCycles, traits=system.traits, weights=tools.model(MEDIA).weights)

    def describe(self, shape: tuple[int, ...], krylov: bool) -> str:
        return f"{self.name}{' with Krylov' * krylov}, above connected levels"
