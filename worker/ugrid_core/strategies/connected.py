"""The learned K-cycle on levels that follow the medium: for pores, contrasts, volumes and periodic sides."""

from dataclasses import dataclass
from typing import Any

from ..backends.base import GeneralIterate, Precision
from ..discretise import Discrete
from ..levels.connected import build_levels
from ..models import media, volume
from ..models.registry import MEDIA, VOLUME
from .base import PATIENT, Patience, Preconditioner, Strategy, Tools


def levels_of(system: Discrete, tools: Tools) -> tuple[Any, bool]:
    """On the back end; and whether they came from the cache."""
    return tools.cache.fetch(
        system.operator, "connected", lambda: tools.backend.connected(build_levels(system, system.traits))
    )


@dataclass(frozen=True, kw_only=True)
class Connected(Strategy):
    precision: Precision = "float32"
    patience: Patience = PATIENT
    learned: bool = True  # over-relaxation, which is what the weights amount to, is unstable in strong flow
    definite: bool = False  # whether one that is not learned takes a single correction on each grid

    sets_up_first = True

    def set_up(self, tools: Tools, system: Discrete, iterate: GeneralIterate | None) -> Preconditioner:
        backend, (levels, reused) = tools.backend, levels_of(system, tools)
        if not self.learned:
            weights = volume.joined(media.untrained(), volume.definite() if self.definite else volume.untrained())
            return Preconditioner(backend.connected_cycle(levels, weights), reused)
        for_graphs, for_grids = tools.model(MEDIA), tools.model(VOLUME)
        correct = backend.connected_cycle(levels, volume.joined(for_graphs.weights, for_grids.weights))
        is_for_grids = len(levels.grids) > 1 and system.grid.problem.model != for_graphs.name
        return Preconditioner(correct, reused, (for_grids if is_for_grids else for_graphs).name)

    def describe(self, shape: tuple[int, ...], krylov: bool) -> str:
        return f"{'learned ' * self.learned}{'V-' * self.definite}cycle on connected levels"
