"""Random problems with terminals, against a direct solve with each body merged into one unknown.

Every size is in units of the problem's tolerance. Over 3 with no warning is wrong in silence.
"""

from itertools import combinations

import numpy as np
from scipy.ndimage import label as pieces_of

from ugrid_core import InvalidProblem, Result
from ugrid_core.iteration.tolerances import Tolerances
from ugrid_core.solver import shared_solver
from ugrid_protocol import Problem, parse_problem
from ugrid_protocol.nodes import Nodes

from ..assembly import conductivities
from ..in_time.exact import capacities
from ..judging import Judged, main
from ..problems import smooth
from ..variations import varied_problem
from .merged import Merged


def _bodies(rng: np.random.Generator, problem: Problem) -> np.ndarray:
    """Boxes, single entries and blobs. Some touch, some are in pieces, and some fill a contour or lie on the ring."""
    shape, nodes, labels = problem.shape, Nodes(problem), np.zeros(problem.shape, int)
    for label in range(1, rng.choice([2, 3, 4, 7, 15])):
        for _ in range(1 + (rng.random() < 0.2)):
            sizes = [rng.integers(1, max(n // 3, 1) + 1) if rng.random() < 0.7 else 1 for n in shape]
            labels[
                tuple(slice(at := rng.integers(n - size + 1), at + size) for n, size in zip(shape, sizes, strict=True))
            ] = label
    if rng.random() < 0.2:
        labels = np.where(labels, labels, (blobs := pieces_of(smooth(rng, shape, 1) > 1)[0]) + 20 * (blobs > 0))
    with np.errstate(invalid="ignore"):
        labels *= np.all([(kappa > 0) & (kappa < 1e100) for kappa in conductivities(problem)], axis=0)
    labels *= nodes.fixed | nodes.free if rng.random() < 0.3 else nodes.free
    if nodes.within_contour is not None:
        inside = pieces_of(nodes.within_contour)[0]
        labels = np.where(inside > 0, (inside + 1000) * (rng.random(inside.max() + 1) < 0.7)[inside], labels)
    return labels * (True if problem.boundary_mask is None else ~problem.boundary_mask) * int(rng.choice([1, 1, 300]))


def _with_joints(rng: np.random.Generator, problem: Problem) -> Problem:
    conducting = {name: kappa for name, kappa in (getattr(problem, "materials", None) or {}).items() if kappa}
    scale = problem.spacing[0] / max(conducting.values(), default=1)
    pairs = [pair for pair in combinations(conducting, 2) if rng.random() < 0.6]
    return (
        problem.replace(contact_resistance=[[*pair, scale * 10 ** rng.uniform(-1, 4)] for pair in pairs])
        if pairs
        else problem
    )


def random_terminals(seed: int, largest: int) -> Problem:
    rng = np.random.default_rng([11, seed])
    keys = varied_problem(seed, largest, gentle=rng.random() < 0.6).given()
    plain = _with_joints(
        rng, parse_problem({k: v for k, v in keys.items() if k not in ("rtol", "etol", "initial_guess")})
    )
    problem = plain.replace(
        terminals=_bodies(rng, plain), etol=10 ** rng.uniform(-7, -3) if rng.random() < 0.4 else None
    )
    merged, conditions = Merged(problem), {}
    size = np.abs(merged.system.fixed_values).max() or 1.0
    flow = size * merged.unit * np.median(np.abs(merged.links.data)) if merged.links.nnz else 1.0
    for label, kind in zip(
        merged.labels.tolist(), rng.choice(3, len(merged.labels), p=rng.dirichlet([1, 1, 2])), strict=True
    ):
        conditions[label] = [{"value": size * rng.normal()}, {"flow": flow * rng.normal()}, "floating"][kind]
    problem = problem.replace(terminal_conditions=conditions)
    merged = Merged(problem)
    system = merged.with_given(merged.has_value, merged.amounts)
    for index, place in zip(np.flatnonzero(~merged.has_value), range(merged.size, system.rhs.size), strict=True):
        if (group := system.closed[place]) >= 0 and seed % 10:  # the others are left out of balance
            net = system.rhs[system.closed == group].sum()
            system.rhs[place] -= net
            conditions[int(merged.labels[index])] = {"flow": merged.amounts[index] - net * merged.unit}
    has_matrix = not merged.system.to_terminals[3].any() and plain.equation != "convection_diffusion" and seed % 2
    return problem.replace(
        terminal_conditions=conditions, outputs=["solution", "flows", *["terminal_matrix"] * has_matrix]
    )


def _against_merged(merged: Merged, result: Result, tolerance: float) -> dict[str, float]:
    u, rounding = merged.solve(merged.has_value, merged.amounts)
    exact, flows = merged.on_grid(u), merged.flows(u)
    allowed = max(tolerance * merged.system.span(exact), 1e-13 * np.abs(exact).max())
    if not rounding <= 0.3 * allowed:
        return {}
    found = np.array([[each.value, each.flow] for each in result.terminals.values()])
    missed = np.abs(result.solution - exact).max(), np.abs(found[:, 0] - u[merged.size :]).max()
    sizes = {name: off and off / allowed for name, off in zip(("u", "u: values"), missed, strict=True)}
    total = np.abs(flows).sum() + np.abs([*result.flows.values()]).sum()
    gross = np.abs(merged.links.data * (u[merged.links.row] - u[merged.links.col])).sum() * merged.unit
    floor = 1e-15 * np.abs(merged.links.data).sum() * np.abs(u).max() * merged.unit + tolerance * 1e-3 * gross
    missed = np.abs(found[:, 1] - flows).max(), abs(sum(result.flows.values()))
    return sizes | {
        name: off and off / (tolerance * total + floor)
        for name, off in zip(("flows", "flows: sum"), missed, strict=True)
    }


def _matrices(merged: Merged, result: Result, tolerance: float) -> dict[str, float]:
    found, exact = result.terminal_matrix, merged.conductance()
    floor = 1e-13 * merged.unit * np.abs(merged.links.data).max(initial=0)
    scale = tolerance * np.sqrt(np.abs(np.outer(exact.diagonal(), exact.diagonal()))) + floor + 1e-300
    sizes = {"matrix: conductance": (np.abs(found.conductance - exact) / scale).max(), "matrix: resistance": 0.0}
    for one, other in list(combinations(range(len(exact)), 2))[:: len(exact) ** 2 // 20 + 1]:
        ours, theirs = found.resistance[one, other], merged.resistance(one, other)
        off = 0.0 if ours == theirs else abs(ours / theirs - 1) / tolerance if theirs < np.inf else np.inf
        sizes["matrix: resistance"] = max(sizes["matrix: resistance"], off)
    symmetric = np.array_equal(found.conductance, found.conductance.T) and np.array_equal(
        found.resistance, found.resistance.T
    )
    return sizes | {"matrix: symmetry": 0.0 if symmetric else np.inf}


def _in_time(merged: Merged) -> dict[str, float]:
    """Three backward Euler steps, in which the terminals hold no heat."""
    problem, system = merged.problem, merged.with_given(merged.has_value, merged.amounts)
    step = np.max(problem.shape) / np.median(np.abs(system.matrix.diagonal()[: merged.size]))
    problem = problem.replace(times=step * np.arange(1, 4), time_step=step, outputs=["snapshots"], etol=None)
    if not (result := shared_solver("cpu").attempt(problem)).converged or "error in time" in (
        result.accuracy_warning or ""
    ):
        return {}
    storing = np.pad(capacities(problem)[merged.system.free] * merged.system.volume / step, (0, len(merged.labels)))
    merged.sink, rhs, u, exact, flows = merged.sink + storing, merged.rhs, 0 * storing, [], []
    for _ in range(3):
        merged.rhs = rhs + storing * u
        u, _ = merged.solve(merged.has_value, merged.amounts)
        exact, flows = [*exact, merged.on_grid(u)], [*flows, merged.flows(u)]
    missed = np.abs(result.snapshots - exact).max()
    sizes = {"u: in time": missed and missed / (1e-5 * np.ptp(np.append(exact, 0)))}
    if not result.accuracy_warning and merged.has_value.any():
        total = (
            np.abs(flows).sum(axis=1).max() + np.abs(storing * u).sum() * merged.unit + np.abs(rhs).sum() * merged.unit
        )
        missed = np.abs(np.transpose([each.flow for each in result.terminal_history.values()]) - flows).max()
        sizes["flows: in time"] = missed and missed / (1e-5 * total)
    return sizes


def judge(seed: int, largest: int) -> Judged:
    try:
        problem = random_terminals(seed, largest)
    except InvalidProblem as error:
        return Judged(seed, f"not drawn, for {error.key}", {})
    try:
        result = shared_solver("cpu").attempt(problem)
    except InvalidProblem as error:
        return Judged(seed, f"refused for {error.key}", {})
    if not result.converged:
        return Judged(seed, f"failed: {result.stop_reason}", {}, result.iterations)
    merged, tolerance, warning = Merged(problem), Tolerances.of(problem).etol, result.accuracy_warning or ""
    doubted = {name for words, name in _DOUBTS.items() if words in warning}
    try:
        sizes = _against_merged(merged, result, tolerance)
        if sizes and result.terminal_matrix:
            sizes |= _matrices(merged, result, tolerance)
        elif sizes and seed % 4 == 0 and merged.size:
            sizes |= _in_time(merged)
    except RuntimeError:  # the reference is singular
        sizes = {}
    outcome = (
        f"warned of {' and '.join(sorted(doubted))}" if doubted else "solved" if sizes else "solved, with no reference"
    )
    sizes = {name: size for name, size in sizes.items() if not ("u" in doubted or name.partition(":")[0] in doubted)}
    return Judged(seed, outcome, sizes, result.iterations)


_DOUBTS = {
    "residual is small": "u",
    "values of the": "u",
    "flows may": "flows",
    "their flows": "flows",
    "conductances": "matrix",
}

if __name__ == "__main__":
    main("terminals.sweep", __doc__, judge)
