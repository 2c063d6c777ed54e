"""`ugrid permeability`."""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np

from ugrid_protocol import InvalidProblem, NotConverged, Permeability, Result
from ugrid_protocol.arrays import Array, Mask
from ugrid_protocol.errors import printable
from ugrid_protocol.materials import as_labels, sample_of, span_of
from ugrid_protocol.permeability import permeabilities_of, permeability_problems
from ugrid_protocol.transport import transport_problems

from .flags import add_file_arguments, add_flow_arguments, add_grid_arguments, spacing_of
from .running import add_running_arguments, check_figure, solver_for
from .scans import read_scan
from .summary import DARCY, flows_in_words, say, summarise

_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "µm": 1e-6, "nm": 1e-9}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", help="an image, a volume or a folder of slices")
    about = "the labels of the pores, or ranges like 0-114; not needed for booleans, which are true in the pores"
    parser.add_argument("--pores", action="append", metavar="LABEL,…", help=about)
    add_grid_arguments(parser, with_materials=False)
    parser.add_argument("--unit", choices=_METRES, help="that of the spacing, with which darcy are printed too")
    add_flow_arguments(parser)
    parser.add_argument("--max-iterations", type=int)
    parser.add_argument("--tortuosity", action="store_true", help="find that of diffusion in the pores too")
    parser.add_argument("--plot", type=Path, metavar="PNG", help="a figure of the speed and the pressure")
    add_running_arguments(parser)
    add_file_arguments(parser)


def _pores(values: Array, texts: list[str] | None) -> Mask:
    if not texts and values.dtype == np.bool_:
        return values
    some = sample_of(values)
    there_are = (
        f"Among the values that there are: {', '.join(f'{each:g}' for each in some[:8])}{', …' * (len(some) > 8)}."
    )
    if not texts:
        raise InvalidProblem("--pores", "is missing, and the file does not say which value is a pore", there_are)
    try:
        labels, spans = as_labels(values), [span_of(name, 1) for text in texts for name in text.split(",")]
    except InvalidProblem as error:
        fix = "Give a file of whole numbers, and labels or ranges such as 0,85-170."
        raise InvalidProblem("--pores", f"'{printable(','.join(texts))}' cannot be used: {error.cause}", fix) from None
    pores = np.zeros(labels.shape, bool)
    for span in spans:
        if not (held := span.holds(labels)).any():
            raise InvalidProblem("--pores", f"names {span.name}, but no entry has such a label", there_are)
        pores |= held
    return pores


def run(args: argparse.Namespace) -> int:
    from ugrid_client.files.problems import warn_of_spacing
    from ugrid_protocol.output.export import check_output

    if args.plot:
        check_figure(args.plot)
    loaded, axis, has_files = read_scan(args, as_labels=True), args.axis or 0, bool(args.output or args.plot)
    pores, spacing = _pores(loaded.values, args.pores), spacing_of(args) or loaded.spacing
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
    for output in args.output:
        result.save(output)
    if args.plot:
        result.plot("summary", args.plot)
    metres = _METRES.get(args.unit)
    if args.json:
        figures = [_as_json(each, metres, others[k : k + 1]) for k, each in enumerate(permeabilities_of(result))]
        print(json.dumps(figures if axis == "all" else figures[0]))
    else:
        print(flows_in_words(result, args.unit, metres, others))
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
