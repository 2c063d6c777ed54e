"""The fields among which u's change over a window is sought, and the equations projected on them."""

from itertools import product

import numpy as np

from ugrid_protocol.arrays import Array

from ..discretise.regions import Regions
from ..discretise.residual import new_field
from .equations import Equations
from .kernels import combine, multiply, products

# A field is left out if under this share of its square norm is new. It is then made of rounding, or repeats another.
_LEAST_NEW = 1e-7
_SAME_WARMING = 1e-12  # drivers that warm the closed regions in proportions which differ by less share one field


class Space:
    """With V the fields, `capacity` is VᵀCV and `outflow` is VᵀAV. `gains` is Vᵀ times the first residual and each gᵢ.

    The fields are not made orthogonal, which would take two more passes over them all. A residual is orthogonal to
    them by Galerkin's condition, so the solve that turns it into a field leaves that so, in the product with C/τ + A.
    """

    def __init__(self, equations: Equations, start: Array, first_factors: Array, tau: float) -> None:
        self.equations, self.start, self.tau = equations, start, tau
        self.first_residual = new_field(start.size)
        self.first_residual += first_factors @ equations.drivers
        equations.residual(start, self.first_residual, scaled=(self.first_residual, 1.0))
        self.fields: list[Array] = []  # the largest entry of each is ±1
        self.capacity = self.outflow = np.empty((0, 0))
        self.gains = np.empty((0, len(first_factors)))
        # The free nodes at which the start or some field is greatest or least. Any sum of them is about as large
        # there as anywhere, so u and its changes can be judged without a pass over the grid.
        self.landmarks = equations.extremes_of(start)
        self.at_landmarks = np.empty((len(self.landmarks), 0))  # [landmark, field]
        self._work: list[Array] = []
        self._warming = 0  # how many of the first fields are constant in each closed region
        if equations.closed:
            self._held = equations.closed.sums(equations.capacity)
            self._add_warming(equations.closed, first_factors)

    def _add_warming(self, closed: Regions, first_factors: Array) -> None:
        """Fields that are constant in each closed region, enough to hold whatever the drivers put in.

        All other fields hold nothing in such a region. What it stores is then exact, however long the run.
        """
        entries, put_in = self.equations.drivers.tocoo(), np.zeros((closed.total + 1, len(self.equations.names)))
        np.add.at(put_in, (closed.holding(entries.col), entries.row), entries.data)
        put_in = put_in[:-1] / np.sqrt(self._held)[:, None]
        sizes = np.abs(put_in).max(axis=0)
        shapes, strengths, _ = np.linalg.svd(put_in / np.where(sizes > 0, sizes, 1), full_matrices=False)
        for shape in shapes.T[strengths > _SAME_WARMING]:
            closed.add(shape / np.sqrt(self._held), field := new_field(self.start.size))
            self._include([field])
        self._warming = len(self.fields)
        # A·start adds up to 0 in a closed region, so the first residual puts in only what the drivers do.
        self.gains[:, 0] = [first_factors @ (self.equations.drivers @ field) for field in self.fields]

    def _work_fields(self, count: int) -> list[Array]:
        """Which are 0 off the free nodes, and are used again by the next call."""
        self._work += [new_field(self.start.size) for _ in range(len(self._work), count)]
        return self._work[:count]

    def add(self, fields: list[Array]) -> float:
        """Those that are new. They are used up. Returns the largest entry of them all."""
        if closed := self.equations.closed:
            fields = [field for field in fields if self._take_out_warming(closed, field)]
        return self._include(fields)

    def _take_out_warming(self, closed: Regions, field: Array) -> bool:
        """Returns whether more than rounding is left. The second pass takes out the rounding of the first."""
        before = np.abs(field).max()
        for _ in range(2):
            closed.add(-closed.sums(multiply(field, self.equations.capacity)) / self._held, field)
        return bool(np.abs(field[self.equations.free]).max() > _SAME_WARMING * before)

    def _include(self, given: list[Array]) -> float:
        equations, fields, nodes, largest = self.equations, [], [], 0.0
        for field in map(equations.wrap, given):
            nodes += (extremes := [int(field.argmax()), int(field.argmin())])
            largest = max(float(size := np.abs(field[extremes]).max()), largest)
            fields += [multiply(field, 1 / size)] if 0 < 1 / size < np.inf else []
        if not fields:
            return largest
        old, chosen = len(self.fields), list(range(len(self.fields)))
        capacity, outflow = self._projected(fields)
        for index in range(old, old + len(fields)):
            with_it = np.ix_([*chosen, index], [*chosen, index])
            chosen += [index] * _is_new((capacity / self.tau + outflow)[with_it], equations.symmetric)
        self.capacity, self.outflow = capacity[np.ix_(chosen, chosen)], outflow[np.ix_(chosen, chosen)]
        warming, others = slice(self._warming), slice(self._warming, None)
        # These hold only rounding, which a long run would add up.
        self.capacity[warming, others] = self.capacity[others, warming] = 0
        self.outflow[warming] = self.outflow[:, warming] = 0
        for field in (fields[index - old] for index in chosen[old:]):
            gains = np.append(products([field], [self.first_residual]), equations.scheduled @ field)
            self.gains, self.at_landmarks = (
                np.vstack([self.gains, gains]),
                np.c_[self.at_landmarks, field[self.landmarks]],
            )
            self.fields.append(field)
        nodes = [node for node in set(nodes).difference(self.landmarks) if equations.free[node]]
        rows = np.reshape([field[nodes] for field in self.fields], (len(self.fields), len(nodes))).T
        self.landmarks, self.at_landmarks = self.landmarks + nodes, np.vstack([self.at_landmarks, rows])
        return largest

    def _projected(self, new: list[Array]) -> tuple[Array, Array]:
        """VᵀCV and VᵀAV, with some new fields after the others."""
        equations, pairs = self.equations, list(product(self.equations.transposes, new))
        images = [multiply(field, equations.capacity) for field in new]
        images += [
            equations.residual(field, out, transposed)
            for (transposed, field), out in zip(pairs, self._work_fields(len(pairs)), strict=True)
        ]
        held, *inflows = products([*self.fields, *new], images).reshape(len(images) // len(new), len(new), -1)
        return _bordered(self.capacity, held, held), _bordered(self.outflow, -inflows[0], -inflows[-1])

    def residuals(self, drives: Array, coefficients: Array, rates: Array) -> list[Array]:
        """For each row: g − A·u − C·u′, where u is the start plus V·coefficients, and u′ is V·rates."""
        equations, count = self.equations, len(drives)
        sums = (
            combine(self.fields, np.vstack([coefficients, -rates]))
            if self.fields
            else [new_field(self.start.size)] * 2 * count
        )
        for drive, change, rate, out in zip(drives, sums, sums[count:], self._work_fields(count), strict=False):
            equations.residual(change, out, scaled=(self.first_residual, drive[0]), weighted=(equations.capacity, rate))
            if equations.scheduled.nnz:
                out += drive[1:] @ equations.scheduled
        return self._work_fields(count)

    def state(self, coefficients: Array) -> Array:
        """u, but for the fixed nodes."""
        return combine([self.start, *self.fields], np.append(1, coefficients)[None])[0]


def _bordered(matrix: Array, columns: Array, rows: Array) -> Array:
    """With more columns and rows, each of which is given as a row of the full length."""
    old, larger = len(matrix), np.empty((rows.shape[1],) * 2)
    larger[:old, :old], larger[:, old:], larger[old:] = matrix, columns.T, rows
    return larger


def _is_new(shifted: Array, symmetric: bool) -> bool:
    """Whether the last field is: by the last pivot of Vᵀ·(C/τ + A)·V."""
    unit = np.abs(shifted.diagonal()) ** -0.5
    shifted = shifted * np.outer(unit, unit)
    pivot = shifted[-1, -1] - shifted[-1, :-1] @ np.linalg.solve(shifted[:-1, :-1], shifted[:-1, -1])
    return bool((pivot if symmetric else abs(pivot)) > _LEAST_NEW)
