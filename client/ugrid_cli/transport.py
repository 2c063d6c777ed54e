"""`ugrid transport`."""

import argparse
import json
from pathlib import Path
from typing import Any

from ugrid_protocol import InvalidProblem, NotConverged
from ugrid_protocol.transport import transport_problems

from .flags import add_grid_arguments, materials_of
from .running import add_running_arguments, solver_for
from .scans import Scan, add_scan_arguments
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
    add_scan_arguments(parser)


def _materials(args: argparse.Namespace, scan: Scan) -> dict[Any, float] | None:
    """None if the file holds κ itself."""
    from ugrid_client.files.labels import listed, looks_grey

    if args.materials and args.pores:
        raise InvalidProblem("--pores", "is given, and so is --materials", "Keep one. --pores 0 means --materials 0=1.")
    if args.pores:
        return scan.pores_as_materials()
    if args.materials:
        return scan.materials("--materials", materials_of(args.materials))
    loaded = scan.loaded
    if loaded.thresholds or (loaded.stored is not None and loaded.values.ndim == 3 and looks_grey(loaded.stored)):
        scan.draw_check(None)
        if loaded.thresholds:
            raise InvalidProblem("--pores", "is missing", f"Give dark or bright. {listed(loaded)}")
        fix = "Give --pores 0-114, or --threshold otsu with --pores dark or bright. If its values are κ, give --raw."
        raise InvalidProblem(scan.name, "looks like a grey scan that is not segmented", fix)
    return None


def run(args: argparse.Namespace) -> int:
    from ugrid_client.files.maps import explaining_no_data, warn_of_spacing
    from ugrid_protocol.output.export import check_output

    scan = Scan(args, has_labels=bool(args.materials or args.pores))
    loaded, materials = scan.loaded, _materials(args, scan)
    scan.draw_check(scan.holding(materials) if materials else None)
    with explaining_no_data({"conductivity": loaded}):
        problems = transport_problems(
            loaded.values,
            int(args.axis) if args.axis in ("0", "1", "2") else args.axis,
            materials=materials,
            periodic=args.periodic,
            tolerance=args.tolerance,
            solution=bool(args.output or args.plot),
            spacing=scan.spacing or 1.0,  # only the ratios between the axes matter
            wall_mask=scan.walls,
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
    scan.write(results[0], "solution")
    figures = [
        dict(result.transport or {}) | {"converged": result.converged, "iterations": result.iterations}
        for result in results
    ]
    print(json.dumps(figures if args.axis == "all" else figures[0]) if args.json else "\n".join(map(in_words, results)))
    if missed := [result for result in results if not result.converged]:
        raise NotConverged(missed[0])
    return 0
