"""Solves seeded random problems, and judges each answer twice: against a direct solve, and by the laws of physics."""

import argparse
import traceback
from collections import Counter, defaultdict
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from multiprocessing import get_context
from typing import NamedTuple

import numba
import numpy as np

from ugrid_protocol import Problem, Result

from .assembly import Assembled, assemble, effective_conductivity
from .laws import BALANCES, FURTHER, MANUFACTURED, Law, Measure, Trial
from .laws.conduction import TRANSPORT_TOLERANCE, random_medium
from .laws.superposition import solved_in_turn
from .laws.trial import BROKEN, MODEL, RESOLUTION, attempt, doubted, measure, solved, tolerance
from .random_problems import random_problem
from .report import table
from .variations import varied_problem

_LARGEST_MEDIUM = 36  # the reference for `transport` keeps a dense matrix
_PREPARED = 16  # one seed in so many is solved through `Solver.prepare`


class Judged(NamedTuple):
    seed: int
    outcome: str
    well_posed: bool
    solved: bool = False
    warned: bool = False
    false_residual: bool = False
    error: float | None = None  # over what etol allows, if there is a usable reference
    estimate: float | None = None  # over the true error, where that is above rounding
    flux_posed: bool = False  # whether float64 can hold the flux too
    measures: tuple[tuple[str, str, float], ...] = ()  # the law, the output, and how far it is off, over its tolerance
    doubts: frozenset[str] = frozenset()  # the outputs that were warned of
    own: tuple[bool, ...] = ()  # for each problem that a law made up, whether it was solved without a warning


def allowed_error(problem: Problem, system: Assembled, exact: np.ndarray) -> float:
    return max(tolerance(problem) * system.span(exact), RESOLUTION * np.abs(exact).max())


def reference(problem: Problem, system: Assembled) -> tuple[np.ndarray | None, bool]:
    """The solution, if refinement settles on one; and whether the problem is well-posed.

    It is not if the solution, rounded to float64, misses the tolerance; or if rounding the matrix's entries to
    float64 in another order moves the solution by more than a tenth of the error allowed.
    """
    try:
        with np.errstate(all="ignore"):
            exact, uncertainty = system.refined()
            if problem.equation == "convection_diffusion":  # where a flow cuts a region off, any start seems to fit
                uncertainty += np.abs(system.refined(np.abs(exact).max())[0] - exact).max()
            if not uncertainty <= 0.01 * (allowed := allowed_error(problem, system, exact)):
                return None, False
            if not system.sensitivity(exact) <= 0.1 * max(allowed, 10 * RESOLUTION * np.abs(exact).max()):
                return None, False
            return exact, system.residual(exact) <= (problem.rtol if problem.residual_given else 1e-4)
    except RuntimeError:
        return None, False


def judge(seed: int, largest: int) -> Judged:
    """The first half alone, for a plain random problem."""
    return _compare(seed, problem := random_problem(seed, largest), attempt(problem))


def _compare(seed: int, problem: Problem, result: Result | str) -> Judged:
    """The first half: u against a refined LU solution of an independent matrix."""
    exact, well_posed = reference(problem, system := assemble(problem).balanced())
    if isinstance(result, str):
        return Judged(seed, f"not solved: {result}", well_posed)
    strategy = result.attempts[-1].strategy.partition(",")[0] if result.attempts else "nothing to do"
    rounding = 2.0**-50 * np.linalg.norm(system.matrix.diagonal() * result.solution[system.free] / system.unit)
    claimed = max(problem.rtol, result.relative_residual) if not problem.residual_given else problem.rtol
    false = system.residual(result.solution) > 1.01 * claimed + rounding
    outcome = f"{strategy}{', as a fallback' * (len(result.attempts) > 1)}"
    judged = Judged(
        seed, outcome, well_posed, True, "solution" in doubted(result), false, doubts=frozenset(doubted(result))
    )
    if exact is None:
        return judged
    missed_by = np.abs(result.solution - exact).max()
    is_above_rounding = missed_by > 1e-12 * np.abs(exact).max() and result.error_estimate is not None
    return judged._replace(
        flux_posed=system.flux_rounding(exact) <= tolerance(problem),
        error=missed_by and missed_by / allowed_error(problem, system, exact),
        estimate=result.error_estimate / missed_by if is_above_rounding else None,
    )


def direct_elimination(trial: Trial) -> Iterator[Measure]:
    """The first half for the effective conductivity, whose reference holds at any contrast."""
    problem, kappa, axis = random_medium(trial.rng, min(trial.largest, _LARGEST_MEDIUM))
    trial.own.append(result := solved(problem))
    if not result or doubted(result):
        return
    exact = effective_conductivity(kappa, axis, problem.spacing, problem.sides["*"] == "periodic")
    missed_by = result.transport.effective_conductivity - exact
    yield measure("transport", missed_by, TRANSPORT_TOLERANCE * exact)


def checks_for(seed: int) -> list[Law]:
    """An odd seed's problem is solved as it stands, since asking for flows adds iterations that could hide an error.

    An even seed's is solved for every output, and is held to the laws of balance. Every second one of those also gets
    one of the dearer checks, in turn.
    """
    further = [*FURTHER, direct_elimination]
    if seed % 2:
        return []
    return [*BALANCES, *[further[seed // 4 % len(further)]] * (seed % 4 == 0), *[MANUFACTURED] * (seed % 100 == 2)]


def judge_both(seed: int, largest: int) -> Judged:
    try:
        problem, checks = varied_problem(seed, largest), checks_for(seed)
        if not checks:
            is_prepared = seed % _PREPARED == 1  # it is then the second solve with its operator
            return _compare(
                seed, problem, solved_in_turn(problem, [-2, 1], False)[1] if is_prepared else attempt(problem)
            )
        trial = Trial(seed, problem, largest)
        measures = [(check.__name__.replace("_", " "), *each) for check in checks for each in check(trial)]
        own = [bool(result) and doubted(result) <= MODEL for result in trial.own]
        return _compare(seed, problem, trial.ending)._replace(measures=tuple(measures), own=tuple(own))
    except Exception as error:  # the other seeds are still worth knowing
        place = traceback.extract_tb(error.__traceback__)[-1]
        return Judged(seed, f"crashed: seed {seed}, {error!r} in {place.name}", well_posed=True)


@dataclass
class Sweep:
    judged: list[Judged] = field(default_factory=list)

    @property
    def well_posed(self) -> list[Judged]:
        return [each for each in self.judged if each.well_posed]

    @property
    def quiet(self) -> list[Judged]:
        """Those that succeeded without a warning about u."""
        return [each for each in self.judged if each.solved and not each.warned]

    @property
    def silently_wrong(self) -> list[int]:
        """The seeds that succeeded without a warning, with an error over 10 × etol or a residual over rtol."""
        wrong = [each.seed for each in self.quiet if (each.error or 0) > BROKEN]
        return sorted({*wrong, *(each.seed for each in self.judged if each.false_residual)})

    @property
    def lawless(self) -> list[tuple[int, str, str, float]]:
        """The seed, law, output and size of every measure that is over 10 × its tolerance without a warning."""
        return [(each.seed, *found) for each in self.judged for found in each.measures if not found[2] <= BROKEN]

    @property
    def warned(self) -> list[int]:
        """The well-posed problems that got a warning about the accuracy of an output.

        One about the flows or the flux counts only where float64 can hold those.
        """
        return [each.seed for each in self.well_posed if each.warned or (each.flux_posed and each.doubts - MODEL)]

    @property
    def unsolved(self) -> list[int]:
        return [each.seed for each in self.well_posed if not each.solved]

    @property
    def estimates(self) -> dict[int, float]:
        return {each.seed: each.estimate for each in self.quiet if each.estimate is not None}


def sweep(seeds: range, largest: int, processes: int = 1) -> Sweep:
    if processes == 1:
        return Sweep([judge_both(seed, largest) for seed in seeds])
    with ProcessPoolExecutor(processes, get_context("spawn"), numba.set_num_threads, (1,)) as pool:
        return Sweep(list(pool.map(partial(judge_both, largest=largest), seeds, chunksize=20)))


def print_first_half(found: Sweep) -> None:
    counts = Counter((each.outcome, each.well_posed) for each in found.judged)
    outcomes = [name for name, _ in Counter(each.outcome for each in found.judged).most_common()]
    print(
        table(
            ["outcome", "well-posed", "ill-posed"],
            ([name, counts[name, True], counts[name, False]] for name in outcomes),
        )
    )
    worst = max(found.quiet, key=lambda each: each.error or 0)
    print(f"\nWrong in silence: {found.silently_wrong}.")
    print(f"The worst error with no warning is {worst.error:.2g} × etol (seed {worst.seed}).")
    unchecked = [each.seed for each in found.quiet if each.error is None]
    print(f"{len(unchecked)} had no usable reference, and succeeded without a warning: {unchecked[:40]}.")
    off = {seed: float(f"{ratio:.2g}") for seed, ratio in found.estimates.items() if not 0.1 <= ratio <= 10}
    print(f"Estimates off by over 10 times: {len(off)} of {len(found.estimates)}, {dict(list(off.items())[:40])}.")


def print_second_half(found: Sweep) -> None:
    sizes = defaultdict(dict)
    for each in found.judged:
        for law, output, size in each.measures:
            sizes[law, output][each.seed] = max(size, sizes[law, output].get(each.seed, 0))
    rows = (
        [*names, len(seen), f"{max(seen.values()):.2g}", max(seen, key=seen.get)]
        for names, seen in sorted(sizes.items())
    )
    print("\n" + table(["law", "output", "problems", "worst, in tolerances", "its seed"], rows))
    print(f"\nBroken in silence: {len(found.lawless)}.")
    for seed, law, output, size in found.lawless[:60]:
        print(f"  seed {seed}: {law}, {output}, {size:.2g} × the tolerance")


def print_warnings(found: Sweep) -> None:
    posed, kinds = found.well_posed, Counter(name for each in found.well_posed if each.solved for name in each.doubts)
    print(f"\nOf {len(posed)} well-posed problems, {len(found.warned)} got an accuracy warning: {found.warned[:40]}.")
    unheld = sum(bool(each.doubts - MODEL) and each.solved and not (each.flux_posed or each.warned) for each in posed)
    print(f"{unheld} more got one for a flux that float64 cannot hold. All warnings, by subject: {dict(kinds)}.")
    print(f"{len(found.unsolved)} were not solved: {found.unsolved[:40]}.")
    own = [(each.seed, quiet) for each in found.judged for quiet in each.own]
    loud = [seed for seed, quiet in own if not quiet]
    print(f"Of {len(own)} media and manufactured problems, {len(loud)} warned or failed: {loud[:40]}.")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.sweep", description=__doc__)
    parser.add_argument("--count", type=int, default=20_000)
    parser.add_argument("--first", type=int, default=0, help="seed")
    parser.add_argument("--largest", type=int, default=120, help="side of a 2D grid")
    parser.add_argument("--processes", type=int, default=2)
    args = parser.parse_args()
    found = sweep(range(args.first, args.first + args.count), args.largest, args.processes)
    for part in (print_first_half, print_second_half, print_warnings):
        part(found)


if __name__ == "__main__":
    main()
