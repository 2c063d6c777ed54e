"""Iterations on hard operators, to 1e-8 and without `direct`."""

import argparse
from collections.abc import Iterator

import numpy as np
from scipy.ndimage import label

from ugrid_core import Helmholtz, NotConverged, Poisson, solve
from ugrid_protocol import Problem, gallery

from .assembly import assemble
from .problems import blobs, coordinates, eigenvalue, flow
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


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.hard", description=__doc__)
    parser.add_argument("--size", type=int, default=1025)
    args = parser.parse_args()
    rows = []
    for name, problem, _ in hard_cases(args.size):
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


if __name__ == "__main__":
    main()
