"""Iterations on hard operators, to 1e-8 and without `direct`, and a sweep of random problems."""

import argparse
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import label
from scipy.sparse.linalg import LinearOperator, onenormest, splu

from ugrid_core import Helmholtz, InvalidProblem, NotConverged, Poisson, solve
from ugrid_protocol import Problem, gallery

from .assembly import Assembled, assemble
from .problems import blobs, coordinates, eigenvalue, flow, random_problem
from .report import table


def hard_cases(n: int) -> Iterator[tuple[str, Problem, int]]:
    """Each with the iterations that it is allowed."""
    rng, (y, x) = np.random.default_rng(3), coordinates(n)
    base = {"boundary_values": x + y**2, "rhs": np.cos(5 * x), "spacing": 1 / (n - 1)}
    for name, width in (("large", n / 30), ("small", n / 200)):
        wall = blobs(rng, (n, n), width, 0.3)
        wall[[0, -1]] = True
        regions = label(~wall)[0]
        wall |= ~np.isin(regions, regions[:, [0, -1]])  # closed pockets would have no solution
        yield f"irregular walls, {name} blobs", Poisson(wall_mask=wall, **base), 25
        kappa = np.where(blobs(rng, (n, n), width, 0.4), 1e6, 1.0)
        yield f"κ contrast 1e6, {name} blobs", Poisson(conductivity=kappa, **base), 25
    yield (
        "κ contrast 1e6, layers",
        Poisson(conductivity=np.where(np.sin(40 * y + 3 * x) > 0, 1e6, 1.0), **base),
        25,
    )
    for ratio in (100, 0.01):
        yield f"dx/dy = {ratio}", gallery.problem("cat", size=n).replace(spacing=(1 / n, ratio / n)), 25
    for kind in ("uniform", "rotating"):
        for scheme, peclet in (
            ("central", 0.1),
            ("central", 1),
            ("central", 2),
            ("upwind", 1),
            ("upwind", 10),
            ("upwind", 100),
        ):
            yield f"{kind} flow, {scheme}, Péclet {peclet}", flow(n, kind, peclet, scheme), 40
    for multiple in (0.9, 5.2, 50, 400):
        yield f"k² = {multiple} λ₁", Helmholtz(k2=multiple * eigenvalue(n), **base), 40


def reference_solution(system: Assembled) -> np.ndarray | None:
    """SciPy's LU, refined once. None if the problem is ill-posed: that misses the tolerance, or the
    matrix's condition number is over 1e13.
    """
    if not system.rhs.size:
        return system.rhs
    try:
        factors = splu(system.matrix.tocsc())
    except RuntimeError:
        return None
    with np.errstate(all="ignore"):
        u = factors.solve(system.rhs)
        u += factors.solve(system.rhs - system.matrix @ u)
        inverse = LinearOperator(system.matrix.shape, factors.solve, lambda v: factors.solve(v, "T"))
        condition = onenormest(inverse, t=1) * abs(system.matrix).sum(axis=0).max()
        return u if system.residual(u) <= system.problem.rtol and condition < 1e13 else None


@dataclass
class Sweep:
    outcomes: Counter = field(default_factory=Counter)
    falsely_converged: list[int] = field(default_factory=list)  # seeds
    unsolved: list[int] = field(default_factory=list)  # seeds of well-posed problems
    estimates: dict[int, float] = field(default_factory=dict)  # over the true error, where that is above rounding


def sweep(count: int, largest: int) -> Sweep:
    found = Sweep()
    for seed in range(count):
        problem = random_problem(seed, largest)
        exact = reference_solution(system := assemble(problem))
        try:
            result = solve(problem)
        except (NotConverged, InvalidProblem) as error:
            found.unsolved += [] if exact is None else [seed]
            how = error.result.stop_reason if isinstance(error, NotConverged) else "refused as out of balance"
            found.outcomes[f"{'ill' if exact is None else 'well'}-posed, not solved: {how}"] += 1
            continue
        unknowns = result.solution[system.free]
        if system.residual(unknowns) > 1.01 * problem.rtol:
            found.falsely_converged.append(seed)
        missed_by = 0.0 if exact is None or result.method == "direct" else np.abs(unknowns - exact).max(initial=0)
        if missed_by > 1e-11 * np.abs(unknowns).max(initial=0):
            found.estimates[seed] = result.error_estimate / missed_by
        strategy = result.attempts[-1].strategy.partition(",")[0] if result.attempts else "nothing to do"
        found.outcomes[f"solved by {strategy}{', as a fallback' * (len(result.attempts) > 1)}"] += 1
    return found


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.hard", description=__doc__)
    parser.add_argument("--size", type=int, default=1025)
    parser.add_argument("--sweep", type=int, default=1000)
    args = parser.parse_args()
    rows = []
    for name, problem, _ in hard_cases(args.size) if args.size else ():
        try:
            result = solve(problem, method="ugrid")
        except NotConverged as missed:
            result = missed.result
        seconds, residual = (
            result.timings.setup_s + result.timings.solve_s,
            assemble(problem).residual(result.solution),
        )
        strategies = " → ".join(attempt.strategy for attempt in result.attempts)
        rows.append([name, result.iterations, f"{seconds:.2f}", f"{residual:.0e}", strategies])
    print(table(["problem", "iterations", "seconds", "residual", "strategy"], rows), flush=True)
    found = sweep(args.sweep, 200)
    print(f"\n{table(['outcome', 'problems'], found.outcomes.most_common())}\n")
    print(f"Seeds falsely reported converged: {found.falsely_converged}. Well-posed but not solved: {found.unsolved}.")
    off = {seed: float(f"{ratio:.2g}") for seed, ratio in found.estimates.items() if not 0.1 <= ratio <= 10}
    print(f"Error estimates off by more than 10 times: {len(off)} of {len(found.estimates)}, {off}.")


if __name__ == "__main__":
    main()
