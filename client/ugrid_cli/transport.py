"""`ugrid transport`."""

import argparse
import json
from pathlib import Path

from ugrid_protocol import InvalidProblem, NotConverged
from ugrid_protocol.transport import transport_problems

from .flags import add_file_arguments, add_grid_arguments, materials_of, spacing_of
from .running import add_running_arguments, check_figure, solver_for
from .scans import read_scan
from .summary import in_words, summarise


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", help="an image, a volume or a folder of slices: labels with --materials, or else κ itself"
    )
    add_grid_arguments(parser)
    parser.add_argument("--axis", default="0", help="0 (default), 1 or 2; x, y or z; or all")
    parser.add_argument("--periodic", action="store_true", help="join the other sides, which otherwise insulate")
    parser.add_argument("--tolerance", type=float, help="the effective conductivity's relative error; default 1e-4")
    parser.add_argument("--plot", type=Path, metavar="PNG", help="a figure of the solution")
    add_running_arguments(parser)
    add_file_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from ugrid_client.files.problems import warn_of_spacing
    from ugrid_protocol.output.export import check_output

    if args.plot:
        check_figure(args.plot)
    materials = args.materials and materials_of(args.materials)
    loaded = read_scan(args, as_labels=bool(materials))
    problems = transport_problems(
        loaded.values,
        int(args.axis) if args.axis in ("0", "1", "2") else args.axis,
        materials=materials,
        periodic=args.periodic,
        tolerance=args.tolerance,
        solution=bool(args.output or args.plot),
        spacing=spacing_of(args) or loaded.spacing or 1.0,  # only the ratios between the axes matter
    )
    if len(problems) > 1 and (args.output or args.plot):
        raise InvalidProblem("--axis", "is all, but a file holds one solution", "Name one axis, or write no file.")
    for output in args.output:
        check_output(output, loaded.values.ndim)
    warn_of_spacing(loaded, problems[0])
    summarise(
        problems[0] if materials else problems[0].model_copy(update={"conductivity": loaded.values, "materials": None}),
        {"conductivity": loaded},
    )
    results = list(map(solver_for(args), problems))
    for output in args.output:
        results[0].save(output)
    if args.plot:
        results[0].plot("solution", args.plot)
    figures = [
        dict(result.transport or {}) | {"converged": result.converged, "iterations": result.iterations}
        for result in results
    ]
    print(json.dumps(figures if args.axis == "all" else figures[0]) if args.json else "\n".join(map(in_words, results)))
    if missed := [result for result in results if not result.converged]:
        raise NotConverged(missed[0])
    return 0
