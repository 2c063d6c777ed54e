"""Times runs in time beside the peers. Each peer gets the cheapest settings that meet the same error."""

import argparse
import math
import time
from bisect import bisect_left
from collections.abc import Iterator
from importlib.util import find_spec

import numpy as np
from scipy import sparse

from ugrid_core import Poisson, solve
from ugrid_protocol import Problem
from ugrid_protocol.gallery.volumes import smooth_noise

from ..peers import Boomer, Galerkin, Hypre
from ..peers.base import keep_freed_memory
from ..report import machine, seconds_of, table
from .peers import Model, Plan, Raced, crank_nicolson, factorise, fipy_least, on_hypre, on_lu, py_pde_least, scipy_bdf

ERROR, TIMES = 1e-4, 100
_NEAR = 1.2  # a peer may be so many times over the error, and still counts
KAPPA, CAPACITY = {0: 1.0, 1: 100.0}, {0: 1.0, 1: 2.0}
_SKIP = {2: 4, 3: 6}  # steps are planned on every so many cells of the medium. Their error hardly depends on the grid.


def two_materials(side: int, dimensions: int, skip: int = 1) -> Problem:
    """Blobs of equal shares. One face is suddenly held at 1, until the mean of u is about halfway there."""
    labels = smooth_noise((side,) * dimensions, side / 32, 5)[(slice(None, None, skip),) * dimensions] > 0
    end = side**2 * {2: 0.03, 3: 0.012}[dimensions]
    keys = {"materials": KAPPA, "capacity": CAPACITY, "times": np.arange(1, TIMES + 1) * end / TIMES, "time_tol": ERROR}
    return Poisson(conductivity=labels, spacing=skip, sides={"x-": {"value": 1}}, outputs=["snapshots"], **keys)


def _exact(problem: Problem) -> np.ndarray:
    """Ours at a thousandth of the error. Each peer that comes within the error of it bears it out."""
    return solve(problem, time_tol=ERROR / 1000).snapshots.reshape(TIMES, -1)


def _error(snapshots: np.ndarray, exact: np.ndarray) -> float:
    return max(np.abs(one.ravel() - other).max() for one, other in zip(snapshots, exact, strict=True))


def _plans(side: int, dimensions: int) -> list[Plan]:
    """For each growth, the fewest steps that meet the error. The sudden start decides those of the first interval."""
    small = two_materials(side, dimensions, _SKIP[dimensions])
    model, exact = Model.of(small), _exact(small)

    def suffices(plan: Plan, times: int = TIMES) -> bool:
        raced = crank_nicolson(model._replace(times=model.times[:times]), plan, on_lu)
        return _error(raced.snapshots, exact[:times]) <= ERROR

    first = bisect_left(range(256), True, 3, key=lambda steps: suffices(Plan(steps, steps, 1), 1))
    seconds = {g: bisect_left(range(first), True, 1, key=lambda steps: suffices(Plan(first, steps, g))) for g in (2, 4)}
    return [Plan(first, first, 1), *(Plan(first, second, growth) for growth, second in seconds.items())]


def _on_hypre(model: Model, plan: Plan, exact: np.ndarray, every: bool) -> Iterator[tuple[str, str, Raced]]:
    """A tolerance is tightened until the error is met, or until another solver has been quicker.

    Unless `every` solver is wanted, only the quicker form of each is run, from the tolerance that it needed in 2D.
    """
    best, quicker = math.inf, [(Hypre(), 1e-7), (Boomer(1), 3e-6)]
    for peer, tolerance in [*quicker, (Galerkin(), 1e-7), (Boomer(0), 3e-6)] if every else quicker:
        tolerance *= 10 if every else 1
        while not peer.missing():
            raced = crank_nicolson(model, plan, on_hypre(peer, tolerance))
            yield peer.name, f"rtol {tolerance:.1g}", raced
            if not every or _error(raced.snapshots, exact) <= _NEAR * ERROR or raced.seconds > best or tolerance < 1e-8:
                best = min(best, raced.seconds)
                break
            tolerance /= 10**0.5


def _peers(problem: Problem, exact: np.ndarray, patience: float) -> Iterator[tuple[str, str, Raced]]:
    """Each one's name, settings and outcome."""
    model, dimensions = Model.of(problem), len(problem.shape)
    even, *graded = _plans(problem.shape[0], dimensions)

    def steps(plan: Plan) -> str:
        return f"{plan.solves(TIMES)} solves, {len(plan.stages(TIMES))} set-up(s)"

    for plan in graded if dimensions == 2 else ():  # a volume's factors would take hours
        yield "Graded steps on SuperLU", steps(plan), crank_nicolson(model, plan, on_lu)
    quickest = min(graded, key=lambda plan: plan.solves(TIMES))
    for name, settings, raced in _on_hypre(model, quickest, exact, every=dimensions == 2):
        yield f"Graded steps on {name}", f"{steps(quickest)}, {settings}", raced
    if dimensions == 3:  # the others take ten times as long and more in 2D, and would take hours here
        return
    if not Hypre().missing():
        yield "Even steps on PFMG", f"{steps(even)}, rtol 1e-07", crank_nicolson(model, even, on_hypre(Hypre(), 1e-7))
    yield "SciPy's BDF", f"rtol = atol = {ERROR:g}", scipy_bdf(model, ERROR, patience)
    if find_spec("fipy"):
        kappa = np.where(problem.conductivity, KAPPA[1], KAPPA[0])
        yield "FiPy", "from three steps", fipy_least(problem, kappa, quickest.solves(TIMES))
    if find_spec("pde"):
        yield "py-pde", "from one explicit step", py_pde_least(problem, model)


def sudden_start(side: int, dimensions: int, patience: float) -> None:
    exact = _exact(problem := two_materials(side, dimensions))
    ours = np.median(seconds_of(lambda: solve(problem), 5))
    result = solve(problem)
    rows = [["ours", f"{result.iterations} solves", f"{ours:.2f}", f"{_error(result.snapshots, exact):.1e}", 1]]
    del result
    print(f"\nTwo materials, {problem.shape}; the mean of u ends at {exact[-1].mean():.2f}.\n")
    print(table(["solver", "settings", "seconds", "error", "our lead"], rows), flush=True)
    for name, settings, (seconds, snapshots) in _peers(problem, exact, patience):
        least, error = ("over ", "") if snapshots is None else ("", f"{_error(snapshots, exact):.1e}")
        print(f"| {name} | {settings} | {least}{seconds:.3g} | {error} | {least}{seconds / ours:.3g} |", flush=True)


def power_trace(side: int, blocks: int, steps: int) -> Problem:
    """A plate of two materials under a film, with blocks a side whose power is new at every step."""
    place = np.arange(side) * 2 * blocks // side
    numbers = np.where(np.outer(place % 2, place % 2), place[:, None] // 2 * blocks + place // 2 + 1, 0)
    times, rng = np.arange(1, steps + 1) * 1.0, np.random.default_rng(0)
    schedule = {f"source {k}": {"times": times, "factors": rng.random(steps)} for k in range(1, blocks**2 + 1)}
    keys = {"source": numbers > 0, "source_blocks": numbers, "schedule": schedule, "times": times, "time_step": 1}
    return two_materials(side, 2).replace(sides={"*": {"h": 1, "ambient": 0}}, time_tol=None, **keys)


def fixed_steps(side: int, steps: int) -> None:
    """Our time is the whole run's, with its set-up, over its steps. The peer's is one back-substitution alone."""
    rows = []
    for blocks in (1, 2, 4):
        model = Model.of(problem := power_trace(side, blocks, steps))
        factors, u, seconds, error = factorise(model.system.matrix + sparse.diags(model.held)), 0 * model.held, [], 0.0
        snapshots = solve(problem).snapshots.reshape(steps, -1)
        powers = np.array([np.zeros(steps), *(course["factors"] for course in problem.schedule.values())])
        for step in range(steps):
            rhs, started = model.held * u + powers[problem.source_blocks.ravel(), step], time.perf_counter()
            u = factors.solve(rhs)
            seconds.append(time.perf_counter() - started)
            error = max(error, np.abs(snapshots[step] - u).max())
        theirs, error = np.median(seconds), error / np.ptp(snapshots)
        del snapshots
        variants = problem.replace(outputs=["solution"], probes=[[side / 2] * 2]), problem
        ours = [np.median(seconds_of(lambda: solve(each), 3)) / steps for each in variants]  # noqa: B023
        rows.append([blocks**2, f"{theirs * 1e3:.1f}", *(f"{each / theirs:.2f}" for each in ours), f"{error:.0e}"])
    print(f"\n{steps} fixed steps at {side}², as a share of a back-substitution.\n")
    print(table(["sources", "its ms", "with a probe", "with every snapshot", "our error"], rows))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.in_time.race", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=["2d", "3d", "steps"], default=["2d", "3d", "steps"])
    parser.add_argument("--patience", type=float, default=60, help="seconds after which SciPy's BDF is stopped")
    parser.add_argument("--steps", type=int, default=500)
    args = parser.parse_args()
    keep_freed_memory()
    print(machine())
    if "2d" in args.only:
        sudden_start(513, 2, args.patience)
    if "3d" in args.only:
        sudden_start(128, 3, args.patience)
    if "steps" in args.only:
        fixed_steps(512, args.steps)


if __name__ == "__main__":
    main()
