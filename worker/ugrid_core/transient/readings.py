"""The outputs of a run. All are linear in u and the drivers, so each field of a space is read once, for all times."""

import numpy as np

from ugrid_protocol.arrays import Array
from ugrid_protocol.interpolation import Interpolation, values_at
from ugrid_protocol.points import positions
from ugrid_protocol.terminals import given_amounts
from ugrid_protocol.transient import followed

from ..discretise.flows import Budget
from ..discretise.residual import fixed_values
from ..discretise.system import FIXED, WALL
from ..discretise.terminals import Terminals
from ..interrupts import look_up
from ..native import memory
from ..native.fields import extent
from ..native.scalar import bounds_of_bands, each
from .equations import Equations
from .kernels import products

_PIECE = 2**13  # nodes of a snapshot that are made at a time, so that all fields' shares stay in the cache
GROSS, HELD = -2, -1  # after the flows in each row: all that passes before any cancels, and the heat that is held


class Flows:
    """Those with `names`, and then each terminal's."""

    def __init__(self, equations: Equations) -> None:
        self.equations, shape = equations, equations.grid.shape
        budgets = {i: Budget(system, fixed_values(system).reshape(shape)) for i, system in equations.boundaries.items()}
        any_budget = next(iter(budgets.values()))
        self.names, self.unit = list(any_budget.flows()), any_budget.unit
        self.count = len(self.names) + len(any_budget.of_terminals)
        self.of_drivers = np.zeros((len(equations.names), self.count + 2))
        for index, budget in budgets.items():
            self.of_drivers[index, :-1] = [*budget.flows().values(), *budget.of_terminals, budget.gross * self.unit]
        self.of_drivers[:, self.names.index("source")] += equations.made * self.unit

    def of(self, field: Array) -> Array:
        equations = self.equations
        budget, held = (
            Budget(equations.undriven, equations.filled(field).reshape(equations.grid.shape)),
            products([field], [equations.capacity]),
        )
        return np.array(
            [*budget.flows().values(), *budget.of_terminals, budget.gross * self.unit, held.item() * self.unit]
        )


class Probes:
    def __init__(self, equations: Equations) -> None:
        problem, self.grid, self._filled = equations.problem, equations.grid, equations.filled
        places = positions("probes", np.array(problem.probes), problem.shape, problem.spacing, self.grid.cells)
        undriven = Interpolation(equations.undriven.grid.nodes, places)
        self._around, self._weights = undriven.around, undriven.weights()
        self.of_drivers = np.zeros((len(equations.names), len(places)))
        for index, system in equations.boundaries.items():
            self.of_drivers[index] = values_at(system.grid.nodes, self._users(fixed_values(system)), places)

    def _users(self, field: Array) -> Array:
        return field.reshape(self.grid.shape)[self.grid.users]

    def of(self, field: Array) -> Array:
        return self._around.sum(self._weights * self._around.take(self._users(self._filled(field))))


class Values:
    """Of the terminals."""

    def __init__(self, equations: Equations, terminals: Terminals) -> None:
        self.equations, self.terminals = equations, terminals
        self.of_drivers = np.zeros((len(equations.names), terminals.count))
        for index, system in equations.boundaries.items():
            self.of_drivers[index] = terminals.values(fixed_values(system))
        self.given = self.of_drivers[:, given_amounts(equations.problem, terminals.bodies.labels)[0]]

    def of(self, field: Array) -> Array:
        return self.equations.condensed.values(field) if self.equations.condensed else np.zeros(self.terminals.count)

    def fill(self, snapshots: Array, values: Array) -> None:
        labels = self.equations.problem.terminals
        snapshots[:, labels != 0] = values[:, self.terminals.bodies.labels.searchsorted(labels[labels != 0])]


class Readings:
    """What a run has found so far. `count` is the number of its times that it has reached."""

    def __init__(self, equations: Equations) -> None:
        problem, self.equations, self.count = equations.problem, equations, 0
        terminals = equations.stated.terminals
        self.flows = Flows(equations) if "flows" in problem.outputs or terminals else None
        self.terminals = Values(equations, terminals) if terminals else None
        self.probes = Probes(equations) if problem.probes else None
        self._gauges = [gauge for gauge in (self.flows, self.probes, self.terminals) if gauge]
        self._values = {gauge: np.empty((len(problem.times), gauge.of_drivers.shape[1])) for gauge in self._gauges}
        self.snapshots = np.empty((len(problem.times), *problem.shape)) if "snapshots" in problem.outputs else None
        # The fixed nodes' values, and the driver whose factor multiplies them.
        self.holder = equations.names.index(followed(problem)["boundary_values"])
        self.fixed = fixed_values(equations.stated)
        kind = equations.grid.kind
        if terminals:  # which follow schedules of their own
            np.copyto(kind := memory.with_margins(kind.shape, np.uint8), equations.grid.kind)
            np.put(kind, terminals.bodies.entries, WALL)
        self._fixed_range = extent(self.fixed, kind, FIXED) or ()
        self.extremes = self.seen = np.empty(0)  # the least and the greatest u so far; and at the judged times

    def values(self, gauge: Flows | Probes | Values) -> Array:
        return self._values[gauge][: self.count]

    def fixed_extremes(self, factors: Array) -> Array:
        """The least and the greatest value at the fixed nodes, if there are any, for each row of factors."""
        found = np.outer(self._fixed_range, factors[:, self.holder])
        return np.vstack([found, (factors @ self.terminals.given).T]) if self.terminals else found

    def take(self, fields: list[Array], coefficients: Array, factors: Array, known_flows: Array | None = None) -> None:
        """At the next few times. u is the sum of the fields times the `coefficients`, which are [field, time]."""
        rows = slice(self.count, self.count + len(factors))
        for gauge in self._gauges:
            of_fields = known_flows if gauge is self.flows else None
            of_fields = np.array([gauge.of(field) for field in fields]) if of_fields is None else of_fields
            self._values[gauge][rows] = coefficients.T @ of_fields + factors @ gauge.of_drivers
        if self.snapshots is not None:
            self._fill(
                self.snapshots[rows], [*fields, self.fixed], np.vstack([coefficients, factors[:, self.holder]]).T
            )
            if self.terminals:
                self.terminals.fill(self.snapshots[rows], self._values[self.terminals][rows])
        self.count = rows.stop

    def _fill(self, snapshots: Array, fields: list[Array], coefficients: Array) -> None:
        grid = self.equations.grid
        inside = [field.reshape(grid.shape)[grid.users] for field in fields]
        rows, flat = len(inside[0]), snapshots.reshape(len(snapshots), -1)
        length = flat.shape[1] // rows
        together = max(_PIECE // length, 1)

        def fill(begin: int, end: int) -> None:
            for row in range(begin, end, together):
                part = slice(row, min(row + together, end))
                shares = np.stack([field[part] for field in inside]).reshape(len(inside), -1)
                np.matmul(coefficients, shares, out=flat[:, part.start * length : part.stop * length])

        bounds = bounds_of_bands(rows, flat.size)
        each(fill, bounds, bounds[1:])
        look_up()
