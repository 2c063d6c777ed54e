"""What `Solver.prepare` gives."""

import time
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from ugrid_protocol import InvalidProblem, Problem, Result
from ugrid_protocol.drivers import with_drivers
from ugrid_protocol.keys import BOUNDARY_DRIVERS
from ugrid_protocol.outcome import medium_for

from .copies import Copies
from .iteration.state import Progress
from .iteration.tolerances import Tolerances
from .narrowing import Narrowing
from .prepared.solve import Solve
from .report import report

if TYPE_CHECKING:
    from .solver import Solver


class PreparedProblem:
    """A problem whose operator is set up, for solves with other sources, boundary values and guesses.

    It has its own copy of the problem's arrays, and holds its levels for as long as it lives.

    >>> from ugrid_core import Poisson, Solver
    >>> prepared = Solver().prepare(Poisson(shape=(65, 65), spacing=1 / 64))
    >>> [float(prepared.solve(source=q).solution.max().round(4)) for q in (1.0, 2.0)]
    [0.0737, 0.1473]
    """

    def __init__(self, solver: "Solver", problem: Problem) -> None:
        self._solver = solver
        with solver.turn(problem):
            self.problem = Copies().detached(problem)
            self._operator = solver.operator(self.problem, reusable=True)
            if self._operator.system.traits.unknowns:
                self._operator.rung().set_up()

    def __reduce__(self) -> NoReturn:
        """The levels hold addresses of their own memory, which a copy would go on using."""
        raise TypeError(
            "A prepared problem cannot be copied or pickled. Pass its `problem` on, and prepare that again."
        )

    def solve(self, *, resume: bool = False, on_iteration: Progress | None = None, **keys: Any) -> Result:
        """As `Solver.solve`. `keys` replace those of the prepared problem, for this solve alone.

        A key that would change the operator is refused. With `resume`, it starts from the last solution that
        converged, which has stayed on the device; or, while there is none, from the problem's `initial_guess`.
        """
        return self.attempt(resume=resume, on_iteration=on_iteration, **keys).checked()

    def attempt(self, *, resume: bool = False, on_iteration: Progress | None = None, **keys: Any) -> Result:
        """As `solve`, but the result comes back however the solve ended, and no Python warning is raised."""
        started, operator = time.perf_counter(), self._operator
        if not isinstance(resume, bool | np.bool_):
            raise InvalidProblem("resume", "is neither True nor False", "To start from an array, give initial_guess.")
        if resume and "initial_guess" in keys:
            raise InvalidProblem("resume", "is set, and so is initial_guess, but a solve has one start", "Keep one.")
        problem = with_drivers(self.problem, keys)
        with self._solver.turn():
            system = operator.system.driven_by(problem, same_boundaries=_keeps_boundaries(keys))
            if Narrowing.of(system):  # which solves with other operators
                return self._solver.attempt(problem, on_iteration)
            discretised = time.perf_counter()
            result = report(Solve(operator, system, Tolerances.of(problem), on_iteration, resume), started, discretised)
            if result.solution is not None and not system.grid.cells:
                result.solution = np.array(result.solution)  # or writing to it would change where `resume` starts
        return result.within(medium_for(problem))


def _keeps_boundaries(keys: dict[str, Any]) -> bool:
    return not any(key.partition(".")[0] in BOUNDARY_DRIVERS for key in keys)
