"""`ugrid permeability`."""

import argparse
import json
from pathlib import Path
from typing import Any

from ugrid_protocol import InvalidProblem, NotConverged, Permeability, Result
from ugrid_protocol.permeability import permeabilities_of, permeability_problems
from ugrid_protocol.transport import transport_problems

from .flags import add_flow_arguments, add_grid_arguments
from .running import add_running_arguments, solver_for
from .scans import Scan, add_scan_arguments
from .summary import DARCY, flows_in_words, say, summarise


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", help="an image, a volume or a folder of slices")
    add_grid_arguments(parser, with_materials=False)
    parser.add_argument(
        "--unit", help="of the spacing, such as um, unless the file gives it; then darcy are printed too"
    )
    add_flow_arguments(parser)
    parser.add_argument("--max-iterations", type=int)
    parser.add_argument("--tortuosity", action="store_true", help="find that of diffusion in the pores too")
    parser.add_argument("--plot", type=Path, metavar="PNG", help="a figure of the speed and the pressure")
    add_running_arguments(parser)
    add_scan_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from ugrid_client.files.maps import warn_of_spacing
    from ugrid_client.files.units import METRES, unit_called
    from ugrid_protocol.output.export import check_output

    scan, axis, has_files = Scan(args, has_labels=True), args.axis or 0, bool(args.output or args.plot)
    loaded, pores, spacing, unit = scan.loaded, scan.pores(), scan.spacing, unit_called(args.unit) or scan.unit
    scan.draw_check(pores)
    if args.unit and (not unit_called(args.unit) or scan.unit not in (None, unit)):
        cause = f"differs from the file's own, {scan.unit}" if unit_called(args.unit) else "is not a known length"
        raise InvalidProblem("--unit", cause, f"Give --spacing with it, and one of: um, {', '.join(METRES)}.")
    if axis == "all" and has_files:
        raise InvalidProblem("--axis", "is all, but a file holds one flow", "Name one axis, or write no file.")
    if args.unit and spacing is None:
        raise InvalidProblem("--unit", "is given, but the size of a cell is not", "Give --spacing.")
    for output in args.output:
        check_output(output, pores.ndim)
    keys = {key: getattr(args, key) for key in ("periodic", "tolerance", "max_iterations")}
    (problem,) = permeability_problems(pores, axis, solution=has_files, spacing=spacing, **keys)
    warn_of_spacing(loaded, problem)
    summarise(problem, {"pores": loaded})
    if spacing is None:
        say("No spacing is given, so the permeability is in cells squared.")
    result = (solve := solver_for(args))(problem)
    diffusion = (
        transport_problems(pores, axis, periodic=bool(args.periodic), spacing=problem.spacing)
        if args.tortuosity
        else []
    )
    others = list(map(solve, diffusion))
    scan.write(result, "summary")
    metres = METRES.get(unit or "")
    if args.json:
        figures = [_as_json(each, metres, others[k : k + 1]) for k, each in enumerate(permeabilities_of(result))]
        print(json.dumps(figures if axis == "all" else figures[0]))
    else:
        print(flows_in_words(result, unit, metres, others))
    if missed := [each for each in (result, *others) if not each.converged]:
        raise NotConverged(missed[0])
    return 0


def _as_json(found: Permeability, metres: float | None, diffusion: list[Result]) -> dict[str, Any]:
    figures = {key: value for key, value in vars(found).items() if key != "result"}
    figures["tensor"] = None if found.tensor is None else found.tensor.tolist()
    figures["darcy"] = None if metres is None else found.permeability * metres**2 / DARCY
    if diffusion and diffusion[0].transport:
        figures["tortuosity"] = diffusion[0].transport.tortuosity
    return figures | {key: getattr(found.result, key) for key in ("converged", "iterations", "warnings")}
