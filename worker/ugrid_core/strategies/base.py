"""What a strategy provides."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from ..backends.base import Backend, Corrector, Precision
from ..discretise import Discrete
from ..levels.cache import LevelCache
from ..models.files import Model


@dataclass(frozen=True)
class Patience:
    """A strategy has stalled when its last `span` iterations averaged a factor above `rate`."""

    span: int
    rate: float
    krylov_above: float = 0.12  # Krylov steps cost more, so they wait until a plain one gains under a digit


# Steps that leave more than this share have gained nothing to speak of. Rounding alone moves a norm by nearly as much.
NO_GAIN = 0.7
# A cycle on grid levels that suits its operator gains a digit in one or two steps, so it is given up early.
IMPATIENT = Patience(span=4, rate=NO_GAIN)
# Conjugate gradients on a rough medium can rest for several steps, and then catch up.
PATIENT = Patience(span=12, rate=0.9)
# With nothing left to fall back on, anything that would gain a digit within the default 100 iterations goes on.
LAST_RESORT = Patience(span=10, rate=0.97)


@dataclass(frozen=True)
class Tools:
    """What a solver lends to a strategy for one solve."""

    backend: Backend
    cache: LevelCache
    factor_memory: int  # the bytes that one factorisation may take
    model: Callable[[str], Model]  # the one to use, of an architecture
    smoother: Callable[[Model, Precision], Any]  # a `ugrid` model's, in the back end's form


class Preconditioner(NamedTuple):
    correct: Corrector
    reused: bool = False  # whether its levels came from the cache
    model: str | None = None


@dataclass(frozen=True, kw_only=True)
class Strategy(ABC):
    reason: str  # why it was chosen
    precision: Precision = "float64"
    krylov: bool = True  # if false, Krylov steps still begin once plain ones turn out slow
    conjugate: bool = False  # whether those are conjugate gradients, or steps of least residual
    patience: Patience = IMPATIENT
    # How many times larger than its next correction the error may be. A cycle does not see an error that its coarse
    # levels cannot represent, and that leaves hardly any residual.
    safety_factor: float = math.inf

    method: ClassVar[str] = "ugrid"
    general: ClassVar[bool] = True  # whether it works on a general iterate, or on a planar one
    pursues_error: ClassVar[bool] = True  # whether it goes on until the error meets its goal too
    sets_up_first: ClassVar[bool] = False  # whether its set-up takes so much memory that u should not exist yet
    on_host: ClassVar[bool] = False  # whether it runs one step after another, and so on the CPU even beside a GPU

    def backend(self, tools: Tools) -> Backend:
        return tools.backend.host() if self.on_host else tools.backend

    def runs_on(self, backend: Backend) -> str:
        return backend.name

    @abstractmethod
    def set_up(self, tools: Tools, system: Discrete, iterate: Any) -> Preconditioner:
        """Builds the levels. Raises Singular if that meets a matrix with no inverse."""

    @abstractmethod
    def describe(self, shape: tuple[int, ...], krylov: bool) -> str: ...
