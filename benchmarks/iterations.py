"""Iterations of the shipped models, on the gallery and on a folder of problem files."""

import argparse
import warnings
from pathlib import Path

from ugrid_client.files import load_folder
from ugrid_core import AccuracyWarning, NotConverged, Solver
from ugrid_core.models import taps
from ugrid_core.models.files import Model
from ugrid_protocol import Problem, gallery
from ugrid_protocol.problem import EQUATIONS

from .assembly import assemble
from .report import table

SOLVER = Solver()


def count(problem: Problem, **options: object) -> int | str:
    try:
        result = SOLVER.solve(problem, **options)
    except NotConverged as missed:
        return f"{missed.result.stop_reason} ({missed.result.relative_residual:.0e})"
    if problem.shape[0] <= 1025:
        assert assemble(problem).residual(result.solution) <= options["rtol"]
    return result.iterations


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.iterations", description=__doc__)
    parser.add_argument("--cases", type=Path, metavar="DIR")
    parser.add_argument("--large", type=int, nargs="*", default=[2049, 4097], help="further sizes for ugrid-paper")
    args = parser.parse_args()
    warnings.simplefilter("ignore", AccuracyWarning)  # the paper's stopping rule earns many
    for equation in EQUATIONS:
        for name in ("untrained", "textbook"):
            SOLVER.models.add(Model(f"{name}-{equation}", "ugrid", equation, getattr(taps, name)()))

    def columns(problem: Problem) -> list[int | str]:
        models = (None, f"textbook-{problem.equation}", f"untrained-{problem.equation}")
        return [count(problem, rtol=1e-4), *(count(problem, rtol=1e-8, model=model) for model in models)]

    heading = ["ugrid, 1e-4", "ugrid, 1e-8", "textbook, 1e-8", "untrained, 1e-8"]
    if args.cases:
        problems = load_folder(args.cases).items()
        rows = ([name, *columns(p), count(p, method="ugrid-paper", rtol=1e-4)] for name, p in problems)
        print(table(["file", *heading, "ugrid-paper, 1e-4"], rows), end="\n\n", flush=True)
    totals = {eq: zip(*(columns(gallery.problem(n, eq, 1025)) for n in gallery.NAMES), strict=True) for eq in EQUATIONS}
    print(
        table(["gallery at 1025², in total", *heading], ([eq, *map(sum, each)] for eq, each in totals.items())),
        end="\n\n",
    )
    print(table(["ugrid-paper to 1e-4", *(name.replace("_", " ") for name in gallery.NAMES)], []))
    for equation, size in [(eq, n) for eq in EQUATIONS for n in (257, 1025)] + [("poisson", n) for n in args.large]:
        counts = (
            count(gallery.problem(name, equation, size), method="ugrid-paper", rtol=1e-4) for name in gallery.NAMES
        )
        print(f"| {equation}, {size}² |", *(f"{each} |" for each in counts), flush=True)


if __name__ == "__main__":
    main()
