"""The learned K-cycle on levels that follow the medium: for pores, contrasts, volumes and periodic sides."""

from dataclasses import dataclass

from ..backends.base import GeneralIterate, Precision
from ..discretise import Discrete
from ..levels.connected import build_levels
from ..models import media
from ..models.registry import MEDIA
from .base import PATIENT, Patience, Preconditioner, Strategy, Tools


@dataclass(frozen=True, kw_only=True)
class Connected(Strategy):
    precision: Precision = "float32"
    patience: Patience = PATIENT
    learned: bool = True  # over-relaxation, which is what the weights amount to, is unstable in strong flow

    sets_up_first = True

    def set_up(self, tools: Tools, system: Discrete, iterate: GeneralIterate) -> Preconditioner:
        backend, traits, model = tools.backend, system.traits, tools.model(MEDIA)
        levels, reused = tools.cache.fetch(
            system.operator, "connected", lambda: backend.connected(build_levels(system, traits))
        )
        if not self.learned:
            return Preconditioner(backend.connected_cycle(levels, media.untrained()), reused)
        return Preconditioner(backend.connected_cycle(levels, model.weights), reused, model.name)

    def describe(self, shape: tuple[int, ...], krylov: bool) -> str:
        return f"{'learned ' * self.learned}cycle on connected levels"
