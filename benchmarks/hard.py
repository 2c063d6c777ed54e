"""Iterations on hard operators, to 1e-8 and without `direct`, and a sweep of random problems."""

import argparse
from collections import Counter
from collections.abc import Iterator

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


def is_well_posed(system: Assembled) -> bool:
    """Whether SciPy's LU, refined once, reaches the tolerance, on a matrix of condition below 1e13."""
    if not system.rhs.size:
        return True
    try:
        factors = splu(system.matrix.tocsc())
    except RuntimeError:
        return False
    with np.errstate(all="ignore"):
        u = factors.solve(system.rhs)
        u += factors.solve(system.rhs - system.matrix @ u)
        inverse = LinearOperator(system.matrix.shape, factors.solve, lambda v: factors.solve(v, "T"))
        condition = onenormest(inverse, t=1) * abs(system.matrix).sum(axis=0).max()
        return bool(system.residual(u) <= system.problem.rtol and condition < 1e13)


def sweep(count: int, largest: int) -> tuple[Counter, list[int], list[int]]:
    """How each problem ended; the seeds falsely reported converged; and the well-posed ones not solved."""
    outcomes: Counter = Counter()
    false, unsolved = [], []
    for seed in range(count):
        problem = random_problem(seed, largest)
        system = assemble(problem)
        try:
            result = solve(problem)
        except (NotConverged, InvalidProblem) as error:
            unsolved += [seed] * (posed := is_well_posed(system))
            how = error.result.stop_reason if isinstance(error, NotConverged) else "refused as out of balance"
            outcomes[f"{'well' if posed else 'ill'}-posed, not solved: {how}"] += 1
            continue
        # The independent product has its own rounding, of about eps·|A|·|u|.
        noise = 2.0**-52 * np.linalg.norm(abs(system.matrix) @ np.abs(result.solution[system.free]))
        if system.residual(result.solution) > problem.rtol + noise / (np.linalg.norm(system.rhs) or 1):
            false.append(seed)
        strategy = result.attempts[-1].strategy.partition(",")[0] if result.attempts else "nothing to do"
        outcomes[f"solved by {strategy}{', as a fallback' * (len(result.attempts) > 1)}"] += 1
    return outcomes, false, unsolved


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
    outcomes, false, unsolved = sweep(args.sweep, 200)
    print(f"\n{table(['outcome', 'problems'], outcomes.most_common())}")
    print(f"\nFalsely reported converged: {false or 'none'}. Well-posed but not solved: {unsolved or 'none'}.")


if __name__ == "__main__":
    main()
