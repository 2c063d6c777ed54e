"""For a κ that spans many decades, but varies smoothly, as a permeability field does.

The first few coarser grids still stand for such a medium, and they are much quicker to set up than connected
levels. Only further down does the medium look rough, and there connected levels take over, unless so few
nodes are left that the back end inverts them.
"""

from dataclasses import dataclass

from ..backends.base import Precision
from ..discretise import Discrete
from ..levels.factorise import Finish
from ..models.registry import MEDIA
from .base import Tools
from .grid_levels import level_shape
from .learned import Learned

DEPTH = 3  # of the grid levels. They leave a 64th of the nodes, whose connected levels cost next to nothing.


@dataclass(frozen=True, kw_only=True)
class Hybrid(Learned):
    depth: int = DEPTH
    precision: Precision = "float32"
    krylov: bool = False

    def finish(self, tools: Tools, system: Discrete) -> Finish:
        return tools.backend.nested_cycles(system.traits, tools.model(MEDIA).weights)

    def describe(self, shape: tuple[int, ...], krylov: bool) -> str:
        rows, columns = level_shape(shape, self.depth)
        return f"{self.name} for smooth media{' with Krylov' * krylov}, on grids down to {rows}×{columns}"
