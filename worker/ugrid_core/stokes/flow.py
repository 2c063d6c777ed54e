"""A whole Stokes problem: one flow for each axis that is asked for."""

import math
import time

import numpy as np

from ugrid_protocol import Attempt, Stokes
from ugrid_protocol.arrays import Array
from ugrid_protocol.figures import PermeabilityFigures
from ugrid_protocol.grid import axis_names
from ugrid_protocol.stokes import axes_of, is_all

from ..interrupts import look_up
from ..iteration.state import Progress
from ..strategies.base import Tools
from .minres import Block, Minres
from .paths import Paths
from .preconditioner import Preconditioner
from .system import StokesSystem, stokes_system

DEFAULT_TOLERANCE = 1e-3
_LEAST_FOR_FIELDS = 1e-9  # of the figure. The fields are float32, and get no nearer than the root of this.
_SLIT = 10  # in a slit of width g, ∫u² over ∫|∇u|² is g²/10


class Flows:
    """Making one runs it. `field` is the system and the solution on the host, if the problem asks for that."""

    def __init__(self, problem: Stokes, tools: Tools, on_iteration: Progress | None) -> None:
        started, dimensions = time.perf_counter(), len(problem.shape)
        self.problem, self.tools, self.on_iteration = problem, tools, on_iteration
        self.tolerance, self.unit = problem.tolerance or DEFAULT_TOLERANCE, min(problem.spacing)
        self.wants_fields = not {"solution", "face_flux"}.isdisjoint(problem.outputs)
        self.paths, self.history, self.attempts = Paths(problem.pores, problem.periodic), list[float](), list[Attempt]()
        self.tensor, self.errors, self.widths = np.zeros((dimensions,) * 2), np.zeros(dimensions), dict[int, float]()
        self.field: tuple[StokesSystem, list[Array]] | None = None
        self.setup_s, self.axes = time.perf_counter() - started, axes_of(problem.axis, dimensions)
        leading = [axis for axis in self.axes if self.paths.leads[:, axis].any()]
        self._record(1.0 if leading else 0.0)
        for sharing in filter(None, [leading] if problem.periodic else [[axis] for axis in leading]):
            self._solve(sharing)

    def _record(self, residual: float) -> None:
        self.history.append(residual if residual < math.inf else self.history[-1])
        if self.on_iteration:
            self.on_iteration(len(self.history) - 1, self.history[-1])
        look_up()

    def _solve(self, axes: list[int]) -> None:
        """Along some axes that have the same system."""
        problem, paths, started = self.problem, self.paths, time.perf_counter()
        chosen, spacing = np.asarray(paths.leads[:, axes].any(axis=1)), tuple(h / self.unit for h in problem.spacing)
        system = stokes_system(paths.cells(chosen), spacing, None if problem.periodic else axes[0])
        kernels = self.tools.backend.stokes(system)
        pins = paths.one_cell_of_each_group(chosen & problem.periodic)
        precondition, earlier = Preconditioner(system, pins, kernels, self.tools), dict[int, Block]()
        self.setup_s += time.perf_counter() - started
        # The fields' error is the root of the figure's.
        aim = min(self.tolerance, max(self.tolerance**2, _LEAST_FOR_FIELDS)) if self.wants_fields else self.tolerance
        for axis in axes:
            outcome = (found := Minres(kernels, precondition, axis, self._record)).run(aim, problem.max_iterations)
            reason = f"the flow along {axis_names(len(spacing))[axis]}"
            self.attempts.append(
                Attempt(
                    strategy="MINRES with cycles on connected levels",
                    reason=reason,
                    iterations=found.count,
                    outcome=outcome,
                )
            )
            self.tensor[axis, axis], self.errors[axis] = max(found.figure, 0), found.error
            for other, x in earlier.items():  # the same quadratic form, which is symmetric
                self.tensor[axis, other] = kernels.measure(found.x, other)[1] + kernels.dot(x, found.r)
                self.tensor[other, axis] = self.tensor[axis, other]
            if found.figure > 0:
                squares, cell = kernels.dot(found.x[:-1], found.x[:-1]), math.prod(spacing) ** (1 / len(spacing))
                self.widths[axis] = math.sqrt(_SLIT * squares / found.figure) / cell
            earlier[axis] = found.x
            del found
        if self.wants_fields:
            self.field = system, [kernels.to_host(part) for part in earlier[axes[0]]]

    def figures(self) -> list[PermeabilityFigures]:
        problem = self.problem
        tensor, porosity = (
            self.tensor * self.unit**2 / problem.pores.size,
            np.count_nonzero(problem.pores) / problem.pores.size,
        )
        return [
            PermeabilityFigures(
                axis=axis,
                permeability=tensor[axis, axis],
                porosity=porosity,
                percolates=bool(self.paths.leads[:, axis].any()),
                error=min(self.errors[axis], 1.0),
                throat_width=self.widths.get(axis),
                tensor=tensor.tolist() if problem.periodic and is_all(problem.axis) else None,
            )
            for axis in self.axes
        ]
