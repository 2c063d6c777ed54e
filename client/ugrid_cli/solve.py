"""`ugrid solve`."""

import argparse
import json
import math
from pathlib import Path
from typing import Any

from ugrid_protocol import InvalidProblem, NotConverged, Problem, Result
from ugrid_protocol.arrays import is_set
from ugrid_protocol.moved import forwarding
from ugrid_protocol.outcome import ARRAYS
from ugrid_protocol.schedules import BOUNDARY_FIELDS

from .flags import add_problem_arguments, problem_of
from .running import add_running_arguments, check_figure, solver_for
from .summary import flows_in_words, history_table, in_words, summarise
from .terminals import MATRICES, terminal_tables
from .values import fraction

__getattr__ = forwarding(__name__, ["ugrid_cli.flags"])

# Each flag that draws a figure: its kind, and what it shows.
_PLOTS = {
    "plot": ("summary", "a figure with colour bar and residual history"),
    "contours": ("contours", "the solution with labelled contours"),
    "flux_lines": ("flux", "the solution with lines along −κ∇u"),
    "density": ("density", "the size of −κ∇u, such as the current density"),
    "surface": ("surface", "the solution as a 2.5D surface"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", type=Path, help="a JSON, TOML or npz problem; flags replace its keys")
    add_running_arguments(parser)
    for name, (_, shown) in _PLOTS.items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=Path, metavar="PNG", help=shown)
    about = "with times: the probes and flows over time, as a figure or a .csv; repeatable"
    parser.add_argument("--history", type=Path, action="append", default=[], metavar="FILE", help=about)
    for name in MATRICES:
        parser.add_argument(f"--{name}", type=Path, metavar="CSV", help="write that matrix of the terminals")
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
    from ugrid_client.files.maps import Points, place_of
    from ugrid_protocol.output.export import check_output, save_history, save_matrix

    tables = [path for path in args.history if path.suffix.lower() == ".csv"]
    figures = [(kind, path) for name, (kind, _) in _PLOTS.items() if (path := getattr(args, name))]
    figures += [("history", path) for path in args.history if path not in tables]
    for _, path in figures:
        check_figure(path)
    problem = problem_of(args, read := dict[str, Any]())
    for path in args.output:
        check_output(path, len(problem.shape))
    matrices = {name: path for name in MATRICES if (path := getattr(args, name))}
    for path in (*tables, *matrices.values()):
        check_output(path.with_suffix(".csv"))
    if any(len(point) != len(problem.shape) for point in args.at):
        raise InvalidProblem("--at", f"needs {len(problem.shape)} coordinates", "Give x first.")
    problem = _with_outputs(args, problem, {kind for kind, _ in figures})
    place, points = place_of(read.values()), args.at
    if place and points:
        on_map = Points(place, problem.shape, problem.spacing, problem.sides is not None, args.points_in)
        points = on_map.on_grid("--at", points, next(each for each in read.values() if each.place).warnings)
    summarise(problem, read)
    result = solver_for(args)(problem)
    for path in args.output:
        result.save(path, place)
    for path in tables:
        save_history(result, path)
    for name, path in matrices.items() if result.terminal_matrix else ():
        save_matrix(result, name, path)
        tables.append(path)
    for kind, path in figures:
        result.plot(kind, path)  # type: ignore[arg-type]
    _report(args, problem, result, points, [*args.output, *tables, *(path for _, path in figures)])
    if not result.converged:
        raise NotConverged(result)
    return 0


def _with_outputs(args: argparse.Namespace, problem: Problem, figures: set[str]) -> Problem:
    """Those that the files and figures are made from."""
    from ugrid_protocol.output.export import RECORDS, SERIES

    suffixes, is_flow = {path.suffix.lower() for path in args.output}, problem.equation == "stokes"
    if problem.times is None and (args.history or suffixes & SERIES):
        cause = "asks for results over time, but the problem is steady"
        raise InvalidProblem(
            "--history" if args.history else "--output", cause, "Give --times, or --until and --every."
        )
    needed = {
        "solution": args.at or figures - {"history"} or suffixes - RECORDS - SERIES,
        "flux": figures & {"flux", "density"} and not is_flow,
        "face_flux": is_flow and (figures or suffixes & {".vti"}),
        "terminal_matrix": args.resistance or args.conductance or _is_only_for_matrix(problem),
        "snapshots": suffixes & SERIES,
        "flows": args.history and not problem.probes and problem.terminals is None,
    }
    more = [name for name, reason in needed.items() if reason and name not in problem.outputs]
    return problem.replace(outputs=[*problem.outputs, *more]) if more else problem


def _is_only_for_matrix(problem: Problem) -> bool:
    """Terminals with no condition, in a problem that nothing drives, would all just be at 0."""
    if (
        problem.terminals is None
        or problem.terminal_conditions
        or problem.times
        or "outputs" in problem.model_fields_set
    ):
        return False
    sides = [side for side in (problem.sides or {}).values() if isinstance(side, dict)]
    drivers = [getattr(problem, key) for key in (problem.source_key, *BOUNDARY_FIELDS)]
    return not any(map(is_set, [*drivers, *(values for side in sides for part, values in side.items() if part != "h")]))


def _report(args: argparse.Namespace, problem: Problem, result: Result, points: Any, written: list[Path]) -> None:
    from ugrid_protocol.output.pictures import value_range

    values = [result.at(*point) for point in points]
    if args.json:
        found = {"at": [None if math.isnan(value) else value for value in values]} if values else {}
        print(json.dumps(result.model_dump(mode="json", exclude=set(ARRAYS)) | found))
        return
    if result.converged:
        print(
            result.message
            if problem.times or result.terminal_matrix or result.permeability
            else f"{result.message[:-1]} of {result.method}."
        )
    if result.permeability:
        print(flows_in_words(result))
    elif result.solution is not None and (result.iterations or not result.terminal_matrix):
        error = "unknown" if result.error_estimate is None else f"{result.error_estimate:.1e}"
        low, high = value_range(result.masked())
        print(f"{'At the end, ' * bool(problem.times)}u runs from {low:.6g} to {high:.6g}; estimated error {error}.")
    probed = zip(problem.probes, result.probes, strict=True) if problem.probes and not problem.times else ()
    for point, value in (*probed, *zip(args.at, values, strict=True)):
        print(f"{'p' if result.permeability else 'u'}({', '.join(f'{place:.12g}' for place in point)}) = {value:.6g}")
    if result.times and (problem.probes or result.flows or result.terminals):
        print(history_table(result))
    elif result.flows:
        print(f"Flows in: {', '.join(f'{name} {flow:.6g}' for name, flow in result.flows.items() if flow) or 'none'}.")
    for table in terminal_tables(result):
        print(table)
    if result.transport:
        print(in_words(result))
    if written:
        print(f"Wrote {', '.join(map(str, written))}{'' if result.converged else ' (not converged)'}.")
