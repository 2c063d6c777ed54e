"""One strategy, made ready for one operator."""

import time
from functools import cached_property

import numpy as np

from ugrid_protocol.arrays import FieldValue

from ..discretise import Discrete
from ..discretise.system import System
from ..iteration.state import Iteration
from ..levels.factorise import Singular
from ..strategies.base import Preconditioner, Strategy, Tools
from .resonance import Resonance, find_resonance
from .traps import measure_safety_factor

# Steps of least residual keep their last few directions: as many as fit into this many bytes, within these limits.
# The greatest is more than any benchmark's whole solve takes, and the least is what the largest volumes have room for.
_KRYLOV_MEMORY, _LEAST_WINDOW, _GREATEST_WINDOW = 3 * 2**29, 3, 40


class Rung:
    """It owns the back end's vectors, the levels, and what has been measured with them."""

    def __init__(self, strategy: Strategy, tools: Tools, system: Discrete) -> None:
        self.strategy, self.tools, self.system = strategy, tools, system
        direction = 2 * system.operator.kind.size * np.dtype(strategy.precision).itemsize
        self.window = min(_GREATEST_WINDOW, max(_LEAST_WINDOW, _KRYLOV_MEMORY // direction))
        self.backend = strategy.backend(tools)
        self._load = self.backend.load_general if strategy.general else self.backend.load
        self.iterate = self._load(system)
        self.iterate.prepare(strategy.precision, self.window)
        self.preconditioner: Preconditioner | None = None
        self.setup_s: float | None = None  # until it has been set up

    def set_up(self) -> Preconditioner | None:
        """Builds the levels, the first time. None if that meets a matrix with no inverse."""
        if self.setup_s is None:
            started = time.perf_counter()
            try:
                self.preconditioner = self.strategy.set_up(self.tools, self.system, self.iterate)
            except Singular:
                self.preconditioner = None
            self.setup_s = time.perf_counter() - started
        return self.preconditioner

    def forget_directions(self) -> None:
        """Those of the Krylov steps, which take much memory and are of no use for another source."""
        self.iterate.prepare(self.strategy.precision, self.window)

    def _aside(self, system: System, guess: FieldValue, max_iterations: int) -> Iteration:
        """An iteration with vectors of its own, which leaves the user's solve as it is."""
        assert self.preconditioner
        iteration = Iteration(self._load(system), max_iterations)
        iteration.iterate.prepare(self.strategy.precision, self.window)
        iteration.record(iteration.start(guess))
        iteration.use(self.strategy, self.preconditioner.correct)
        return iteration

    @cached_property
    def resonance(self) -> Resonance:
        return find_resonance(self.system, self._aside)

    @cached_property
    def safety_factor(self) -> float:
        """The one that this operator's flow turns out to need."""
        return measure_safety_factor(self.system, self._aside)
