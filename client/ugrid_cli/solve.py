"""`ugrid solve`."""

import argparse
import json
import math
from pathlib import Path
from typing import Any

from ugrid_protocol import InvalidProblem, NotConverged, Problem, Result
from ugrid_protocol.moved import forwarding
from ugrid_protocol.outcome import ARRAYS

from .flags import add_problem_arguments, fraction, problem_of
from .running import add_running_arguments, check_figure, solver_for
from .summary import in_words, summarise

__getattr__ = forwarding(__name__, ["ugrid_cli.flags"])

# Each flag that draws a figure: its kind, and what it shows.
_PLOTS = {
    "plot": ("summary", "a figure with colour bar and residual history"),
    "contours": ("contours", "the solution with labelled contours"),
    "flux_lines": ("flux", "the solution with lines along −κ∇u"),
    "surface": ("surface", "the solution as a 2.5D surface"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", type=Path, help="a JSON, TOML or npz problem; flags replace its keys")
    add_running_arguments(parser)
    for name, (_, shown) in _PLOTS.items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=Path, metavar="PNG", help=shown)
    parser.add_argument(
        "--at",
        type=fraction,
        nargs="+",
        action="append",
        default=[],
        metavar="X Y",
        help="print u at a point; repeatable",
    )
    add_problem_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from ugrid_protocol.output.export import check_output

    figures = {kind: path for name, (kind, _) in _PLOTS.items() if (path := getattr(args, name))}
    for path in figures.values():
        check_figure(path)
    problem = problem_of(args, read := dict[str, Any]())
    for path in args.output:
        check_output(path, len(problem.shape))
    if any(len(point) != len(problem.shape) for point in args.at):
        raise InvalidProblem("--at", f"needs {len(problem.shape)} coordinates", "Give x first.")
    needed = {
        "solution": args.at or figures or any(path.suffix.lower() not in (".npz", ".mat") for path in args.output),
        "flux": "flux" in figures,
    }
    if more := [name for name, reason in needed.items() if reason and name not in problem.outputs]:
        problem = problem.replace(outputs=[*problem.outputs, *more])
    summarise(problem, read)
    result = solver_for(args)(problem)
    for path in args.output:
        result.save(path)
    for kind, path in figures.items():
        result.plot(kind, path)  # type: ignore[arg-type]
    _report(args, problem, result, [*args.output, *figures.values()])
    if not result.converged:
        raise NotConverged(result)
    return 0


def _report(args: argparse.Namespace, problem: Problem, result: Result, written: list[Path]) -> None:
    from ugrid_protocol.output.pictures import value_range

    values = [result.at(*point) for point in args.at]
    if args.json:
        found = {"at": [None if math.isnan(value) else value for value in values]} if values else {}
        print(json.dumps(result.model_dump(mode="json", exclude=set(ARRAYS)) | found))
        return
    if result.converged:
        print(f"{result.message[:-1]} of {result.method}.")
    if result.solution is not None:
        error = "unknown" if result.error_estimate is None else f"{result.error_estimate:.1e}"
        low, high = value_range(result.masked())
        print(f"u runs from {low:.6g} to {high:.6g}; estimated error {error}.")
    probed = zip(problem.probes, result.probes, strict=True) if problem.probes else ()
    for point, value in (*probed, *zip(args.at, values, strict=True)):
        print(f"u({', '.join(f'{place:g}' for place in point)}) = {value:.6g}")
    if result.flows:
        print(f"Flows in: {', '.join(f'{name} {flow:.6g}' for name, flow in result.flows.items() if flow) or 'none'}.")
    if result.transport:
        print(in_words(result))
    if written:
        print(f"Wrote {', '.join(map(str, written))}{'' if result.converged else ' (not converged)'}.")
