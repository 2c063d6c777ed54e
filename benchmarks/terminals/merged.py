"""A problem with each terminal merged into one unknown. It shares no code with ugrid_core."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ugrid_protocol import Problem

from ..assembly import Assembled, assemble, conductivities, joint
from ..in_time.exact import cell_volume


def _bridges(problem: Problem, system: Assembled) -> tuple[np.ndarray, ...]:
    """For each link from a terminal's entry to another fixed one: both labels, its weight, and the value beyond."""
    shape, labels, found = problem.shape, problem.terminals.astype(int), []
    here, cells = np.nonzero(labels), problem.sides is not None
    in_medium = np.ones(shape, bool) if problem.boundary_distance is None else problem.boundary_distance > 0
    inner = np.ones(shape, bool) if cells else np.pad(np.ones(np.subtract(shape, 2), bool), 1)
    for axis, (name, kappa) in enumerate(zip("zyx"[-len(shape) :], conductivities(problem), strict=True)):
        sides, h = problem.sides or {}, problem.spacing[axis]
        is_periodic = sides.get(f"{name}-", sides.get(name, sides.get("*"))) == "periodic"
        is_periodic &= not (problem.axisymmetric and name == "x")
        for step in (-1, 1):
            place = here[axis] + step
            there = (*here[:axis], place % shape[axis], *here[axis + 1 :])
            linked = (is_periodic | (place == there[axis])) & ~system.free[there] & ~system.wall[there]
            linked &= (
                (labels[there] != labels[here]) & in_medium[here] & in_medium[there] & (inner[here] | inner[there])
            )
            area = (here[-1] + 0.5 + step / 2 * (axis == 1)) / shape[-1] if problem.axisymmetric else 1
            with np.errstate(all="ignore"):
                weight = area / h / (h / 2 / kappa[here] + joint(problem, here, there) + h / 2 / kappa[there])
            found.append([part[linked] for part in (labels[here], labels[there], weight, system.fixed_values[there])])
    return tuple(map(np.concatenate, zip(*found, strict=True)))


class Merged:
    """The unknowns are the free nodes, and then the terminals. Each terminal's row is its flow, over `unit`."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.system, self.unit = problem, assemble(problem), cell_volume(problem)
        system, self.labels = self.system, np.unique(problem.terminals[problem.terminals > 0])
        self.size, total = system.rhs.size, system.rhs.size + len(self.labels)
        nodes, owners, weights, volumes = system.to_terminals
        near, far, bridges, beyond = _bridges(problem, system)
        owners, near, between = (
            self.size + self.labels.searchsorted(owners),
            self.size + self.labels.searchsorted(near),
            far > 0,
        )
        far = self.size + self.labels.searchsorted(far[between])
        rows = np.concatenate([system.links.row, nodes, owners, near[between]])
        columns = np.concatenate([system.links.col, owners, nodes, far])
        values = np.concatenate([system.links.data, weights, weights - volumes, bridges[between]])
        self.links = sparse.coo_matrix((values[values != 0], (rows[values != 0], columns[values != 0])), (total, total))
        self.sink = np.pad(system.sink, (0, len(self.labels))) + np.bincount(owners, volumes, total)
        self.sink += np.bincount(near, bridges * ~between, total)
        self.rhs = np.pad(system.rhs, (0, len(self.labels))) + np.bincount(near, bridges * beyond, total)
        conditions = [(problem.terminal_conditions or {}).get(label, {"flow": 0.0}) for label in self.labels.tolist()]
        self.has_value = np.array(["value" in each for each in conditions])
        self.amounts = np.array([sum(each.values()) for each in conditions])

    def with_given(self, has_value: np.ndarray, amounts: np.ndarray, driven: bool = True) -> Assembled:
        """With the other terminals as its last unknowns. Unless `driven`, nothing but the amounts drives u."""
        unknown = np.append(np.ones(self.size, bool), ~has_value)
        links, given = sparse.csr_matrix(self.links)[unknown], np.append(np.zeros(self.size), amounts)
        rhs = (self.rhs * driven + given / self.unit)[unknown] + links[:, ~unknown] @ given[~unknown]
        sink, count = self.sink[unknown] + links[:, ~unknown] @ np.ones(has_value.sum()), int(unknown.sum())
        everywhere = np.ones(count, bool)
        return Assembled(
            self.problem,
            everywhere,
            ~everywhere,
            np.zeros(count),
            links[:, unknown].tocoo(),
            sink,
            rhs,
            1.0 * everywhere,
        )

    def solve(self, has_value: np.ndarray, amounts: np.ndarray, driven: bool = True) -> tuple[np.ndarray, float]:
        """All the unknowns, and how far rounding may have moved them. A closed group's free nodes have zero mean."""
        system = self.with_given(has_value, amounts, driven)
        found, last = system.refined()
        is_free, closed = np.arange(found.size) < self.size, system.closed + 1
        means = np.bincount(closed, found * is_free) / np.maximum(np.bincount(closed, is_free), 1)
        u = np.append(np.zeros(self.size), amounts)
        u[np.append(np.ones(self.size, bool), ~has_value)] = found - np.where(closed > 0, means[closed], 0)
        return u, max(last, system.sensitivity(found))

    def flows(self, u: np.ndarray, driven: bool = True) -> np.ndarray:
        links = self.links
        passing = np.bincount(links.row, links.data * (u[links.row] - u[links.col]), u.size)
        return (passing + self.sink * u - self.rhs * driven)[self.size :] * self.unit

    def on_grid(self, u: np.ndarray) -> np.ndarray:
        grid, labels = self.system.fixed_values.copy(), self.problem.terminals
        grid[self.system.free], grid[labels > 0] = (
            u[: self.size],
            u[self.size + self.labels.searchsorted(labels[labels > 0])],
        )
        return grid

    def conductance(self) -> np.ndarray:
        every = np.ones(len(self.labels), bool)
        return np.transpose([self.flows(self.solve(every, unit, False)[0], False) for unit in np.eye(len(every))])

    def resistance(self, one: int, other: int) -> float:
        count, group = connected_components(self.links, directed=False)
        is_grounded, pair = np.bincount(group, self.sink != 0, count) > 0, group[[self.size + one, self.size + other]]
        if pair[0] != pair[1] and not is_grounded[pair].all():
            return np.inf
        units = np.eye(len(self.labels))
        u = self.solve(np.zeros(len(units), bool), units[one] - units[other], False)[0]
        return u[self.size + one] - u[self.size + other]
