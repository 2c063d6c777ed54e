"""Each output converges to that of a manufactured solution at the order that the manual states."""

import copy
from collections.abc import Iterator

import numpy as np

from ugrid_core import Result

from .manufactured import Manufactured
from .trial import BROKEN, Measure, Trial, measure, solved

SIZES = {2: (20, 80), 3: (10, 30)}
# Between two grids, the order of a curved shape's error scatters by up to this much, as its cuts fall differently.
_SCATTER = 0.5
# An error can also be small on the coarse grid by chance. So one that is under this multiple of hᵖ passes anyway.
_SMALL = {1: 1.5, 2: 2.0}
# A staircase of walls makes an error that jumps about from grid to grid, below about this multiple of h.
_STAIRCASE = 3
_CLEARANCE = 0.1  # the flux at this distance from all boundaries counts as inner


def stated_order(case: Manufactured, output: str) -> int:
    first = case.upwind or case.body == "walls" or output == "boundary flux"
    if output == "flows":
        first |= case.body is not None or not case.cells
    return 1 if first else 2


def _exact_flows(case: Manufactured) -> dict[str, float]:
    """By the midpoint rule, on far more points than either grid has."""
    shape, flows = (2000 if case.axes == 2 else 150,) * case.axes, {}
    for axis, name in enumerate(case.names):
        for end in (0, 1)[case.axisymmetric and name == "x" :]:
            at = case.on_side(shape, axis, end)
            passing = (case.flux(at, axis) + case.velocity(at, axis) * case.u(at)) * case.girth(at)
            flows[name + "-+"[end]] = (1 - 2 * end) * passing.mean() * (2 * np.pi if case.axisymmetric else 1)
    if case.body:
        turns = np.arange(2000) + 0.5
        height = 1 - turns / 1000 if case.axes == 3 else 0 * turns  # Fibonacci's points on a sphere
        angle = turns * (np.pi * (3 - 5**0.5) if case.axes == 3 else np.pi / 1000)
        normal = [height, *(np.sqrt(1 - height**2) * wave(angle) for wave in (np.sin, np.cos))][-case.axes :]
        at, inflow = case.from_body([c + case.radius * n for c, n in zip(case.centre, normal, strict=True)])
        area = 2 * np.pi * case.radius * (2 * case.radius if case.axes == 3 else 1)
        flows[case.body] = (inflow * case.girth(at)).mean() * area * (2 * np.pi if case.axisymmetric else 1)
    return flows


def _flux_errors(case: Manufactured, result: Result) -> tuple[float, float, float]:
    """The largest error of the inner flux and of the rest, and the largest flux. Beside a wall it has no order."""
    inner = outer = peak = 0.0
    for axis, name in enumerate(case.names):
        for stem, between in (("flux", ()), *[("face_flux", (axis,))] * case.cells):
            at = np.broadcast_arrays(*case.points(result.shape, *between))
            exact, from_sides = case.flux(at, axis), np.minimum(at, np.subtract(1, at))
            error = np.abs(getattr(result, f"{stem}_{name}") - exact)
            from_body = case.distance(at) if case.body else np.ones(error.shape)
            # There is no flux between two fixed entries.
            has_flux = from_body > (_CLEARANCE if case.body == "walls" else max(result.spacing) / 2 * len(between))
            has_flux &= case.cells | (np.delete(from_sides, axis, 0) > 0).all(0)
            inner = max(inner, error[np.minimum(from_sides.min(0), from_body) > _CLEARANCE - 1e-9].max())
            outer, peak = max(outer, error[has_flux].max()), max(peak, np.abs(exact).max())
    return inner, outer, peak


def _errors(case: Manufactured, result: Result, probes: np.ndarray, flows: dict[str, float]) -> dict[str, float]:
    """Each over the largest flux, which is about the most that u changes by across the domain."""
    at, (inner, outer, peak) = case.points(result.shape), _flux_errors(case, result)
    side = 2 * np.pi if case.axisymmetric else 1
    return {
        "solution": np.abs(result.solution - case.u(at))[case.distance(at) > (0 if case.body else -1)].max() / peak,
        "probes": np.abs(result.probes - case.u(list(probes.T))).max() / peak,
        "flows": max(abs(result.flows[name] - amount) for name, amount in flows.items()) / peak / side,
        "inner flux": inner / peak,
        "boundary flux": outer / peak,
    }


def _probes(case: Manufactured, rng: np.random.Generator) -> np.ndarray:
    """A third lie on the sides, and those that would lie within the body are on its surface."""
    points = rng.random((60, case.axes))
    points[:20] = np.where(rng.random((20, case.axes)) < 0.5, points[:20].round(), points[:20])
    within = case.distance(list(points.T)) < (0 if case.body else -1)
    return np.where(within[:, None], np.transpose(case.from_body(list(points.T))[0]), points)


def errors_on_grids(
    case: Manufactured, rng: np.random.Generator, sizes: tuple[int, ...]
) -> list[tuple[Result | None, dict[str, float]]]:
    probes, flows = _probes(case, rng), _exact_flows(case)
    options = {"probes": probes[:, ::-1], "outputs": ["solution", "flows", "flux", *["face_flux"] * case.cells]}
    results = [solved(case.problem(n, **options)) for n in sizes]
    return [(result, _errors(case, result, probes, flows) if result else {}) for result in results]


def _between(case: Manufactured, trial: Trial, few: int, many: int) -> Iterator[Measure]:
    """Every pair of grids has the same probes."""
    grids = errors_on_grids(case, copy.deepcopy(trial.rng), (few, many))
    results, (coarse, fine) = zip(*grids, strict=True)
    trial.own += results
    for output, error in fine.items() if coarse else ():
        order = stated_order(case, output)
        small = _STAIRCASE if case.body == "walls" else _SMALL[order]
        allowed = max(coarse[output] * (few / many) ** (order - _SCATTER), small / many**order)
        yield measure(output, error, allowed / BROKEN)


def manufactured_solution(trial: Trial) -> Iterator[Measure]:
    """An order holds in the limit. So where the usual grids miss it, a finer pair decides, with the same bounds."""
    case = Manufactured(trial.rng)
    few, many = SIZES[case.axes]
    measures = list(_between(case, trial, few, many))
    if any(each.size > BROKEN for each in measures):
        measures = list(_between(case, trial, many, many * many // few))
    yield from measures
