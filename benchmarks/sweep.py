"""Solves seeded random problems, and judges each answer's error against a refined LU solution."""

import argparse
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from multiprocessing import get_context
from typing import NamedTuple

import numba
import numpy as np

from ugrid_core import AccuracyWarning, InvalidProblem, NotConverged, solve
from ugrid_protocol import Problem

from .assembly import Assembled, assemble
from .random_problems import random_problem
from .report import table

RESOLUTION = 2.0**-49  # of the solution's size; no float64 answer can be held to less


class Judged(NamedTuple):
    seed: int
    outcome: str
    well_posed: bool
    solved: bool = False
    warned: bool = False
    false_residual: bool = False
    error: float = 0.0  # over what etol allows
    estimate: float | None = None  # over the true error, where that is above rounding


def allowed_error(problem: Problem, system: Assembled, exact: np.ndarray) -> float:
    etol = problem.etol or max(1000 * problem.rtol, 1e-9)
    return max(etol * system.span(exact), RESOLUTION * np.abs(exact).max())


def reference(problem: Problem, system: Assembled) -> tuple[np.ndarray | None, bool]:
    """The solution, if refinement settles on one; and whether the problem is well-posed.

    It is not if the solution, rounded to float64, misses the tolerance; or if rounding the matrix's entries to
    float64 in another order moves the solution by more than a tenth of the error allowed.
    """
    try:
        with np.errstate(all="ignore"):
            exact, uncertainty = system.refined()
            if not uncertainty <= 0.01 * (allowed := allowed_error(problem, system, exact)):
                return None, False
            if not system.sensitivity(exact) <= 0.1 * max(allowed, 10 * RESOLUTION * np.abs(exact).max()):
                return None, False
            return exact, system.residual(exact) <= (1e-4 if problem.error_alone else problem.rtol)
    except RuntimeError:
        return None, False


def judge(seed: int, largest: int) -> Judged:
    problem = random_problem(seed, largest)
    exact, well_posed = reference(problem, system := assemble(problem).balanced())
    try:
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
            result = solve(problem)
    except (NotConverged, InvalidProblem) as error:
        how = error.result.stop_reason if isinstance(error, NotConverged) else f"refused for {error.key}"
        return Judged(seed, f"not solved: {how}", well_posed)
    except Exception as error:  # the other seeds are still worth knowing
        return Judged(seed, f"crashed: seed {seed}, {error!r}", well_posed=True)
    strategy = result.attempts[-1].strategy.partition(",")[0] if result.attempts else "nothing to do"
    rounding = 2.0**-50 * np.linalg.norm(system.matrix.diagonal() * result.solution[system.free] / system.unit)
    false = not problem.error_alone and system.residual(result.solution) > 1.01 * problem.rtol + rounding
    outcome = f"{strategy}{', as a fallback' * (len(result.attempts) > 1)}"
    judged = Judged(seed, outcome, well_posed, True, result.accuracy_warning is not None, false)
    if exact is None:
        return judged
    missed_by = np.abs(result.solution - exact).max()
    is_above_rounding = missed_by > 1e-12 * np.abs(exact).max() and result.error_estimate is not None
    return judged._replace(
        error=missed_by and missed_by / allowed_error(problem, system, exact),
        estimate=result.error_estimate / missed_by if is_above_rounding else None,
    )


@dataclass
class Sweep:
    judged: list[Judged] = field(default_factory=list)

    @property
    def well_posed(self) -> list[Judged]:
        return [each for each in self.judged if each.well_posed]

    @property
    def silently_wrong(self) -> list[int]:
        """The seeds that succeeded without a warning, with an error over 10 × etol or a residual over rtol."""
        return [each.seed for each in self.judged if (each.error > 10 and not each.warned) or each.false_residual]

    @property
    def warned(self) -> list[int]:
        return [each.seed for each in self.well_posed if each.warned]

    @property
    def unsolved(self) -> list[int]:
        return [each.seed for each in self.well_posed if not each.solved]

    @property
    def estimates(self) -> dict[int, float]:
        return {each.seed: each.estimate for each in self.judged if each.estimate is not None and not each.warned}


def sweep(seeds: range, largest: int, processes: int = 1) -> Sweep:
    if processes == 1:
        return Sweep([judge(seed, largest) for seed in seeds])
    with ProcessPoolExecutor(processes, get_context("spawn"), numba.set_num_threads, (1,)) as pool:
        return Sweep(list(pool.map(partial(judge, largest=largest), seeds, chunksize=20)))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.sweep", description=__doc__)
    parser.add_argument("--count", type=int, default=20_000)
    parser.add_argument("--first", type=int, default=0, help="seed")
    parser.add_argument("--largest", type=int, default=120, help="side of a 2D grid")
    parser.add_argument("--processes", type=int, default=2)
    args = parser.parse_args()
    found = sweep(range(args.first, args.first + args.count), args.largest, args.processes)
    counts = Counter((each.outcome, each.well_posed) for each in found.judged)
    outcomes = Counter(each.outcome for each in found.judged).most_common()
    print(
        table(
            ["outcome", "well-posed", "ill-posed"],
            ([name, counts[name, True], counts[name, False]] for name, _ in outcomes),
        )
    )
    quiet = max((each for each in found.judged if not each.warned), key=lambda each: each.error)
    off = {seed: float(f"{ratio:.2g}") for seed, ratio in found.estimates.items() if not 0.1 <= ratio <= 10}
    print(
        f"\nWrong in silence: {found.silently_wrong}. "
        f"The worst error with no warning is {quiet.error:.2g} × etol (seed {quiet.seed})."
    )
    print(
        f"Of {len(found.well_posed)} well-posed problems, "
        f"{len(found.warned)} got the accuracy warning: {found.warned[:40]}."
    )
    print(f"{len(found.unsolved)} were not solved: {found.unsolved[:40]}.")
    print(f"Estimates off by over 10 times: {len(off)} of {len(found.estimates)}, {dict(list(off.items())[:40])}.")


if __name__ == "__main__":
    main()
