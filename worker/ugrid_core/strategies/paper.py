"""UGrid as published, with the paper's stopping rule."""

import math
from dataclasses import dataclass
from importlib.util import find_spec

from ugrid_protocol.errors import missing_extra

from ..backends.base import Backend, PlanarIterate, Precision
from ..discretise import Discrete
from .base import Patience, Preconditioner, Strategy, Tools


@dataclass(frozen=True, kw_only=True)
class Paper(Strategy):
    precision: Precision = "float32"
    krylov: bool = False
    # The paper's iteration takes plain steps only, and can be very slow. It is stopped only if it gains nothing at all.
    patience: Patience = Patience(span=20, rate=0.9995, krylov_above=math.inf)

    method = "ugrid-paper"
    general = False
    pursues_error = False  # its correction understates smooth errors, so another strategy has to judge them

    def set_up(self, tools: Tools, system: Discrete, iterate: PlanarIterate) -> Preconditioner:
        if find_spec("torch") is None:
            raise missing_extra("torch", "worker", "The method ugrid-paper").as_fault_of("method")
        from ..models.paper import paper_corrector

        model = tools.model("ugrid-paper")
        return Preconditioner(
            paper_corrector(tools.backend, iterate.finest(uniform=True), system, model), False, model.name
        )

    def runs_on(self, backend: Backend) -> str:
        return "torch"

    def describe(self, shape: tuple[int, ...], krylov: bool) -> str:
        return "the paper's iteration"
