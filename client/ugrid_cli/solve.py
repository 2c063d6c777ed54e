"""`ugrid solve`."""

import argparse
import difflib
import os
import re
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ugrid_protocol import Event, InvalidProblem, NotConverged, Problem, Result
from ugrid_protocol.problem import EQUATIONS, FIELD_KEYS, KEYS, MASK_KEYS

_NEGATIVE = re.compile(r"-[\d.][\d.,eEdD+-]*")
_PLOTS = {"plot": "summary", "surface": "surface"}


def _flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def attach_negatives(argv: list[str]) -> list[str]:
    """`--rhs -1e-3` as `--rhs=-1e-3`; argparse would take the number for a flag."""
    joined: list[str] = []
    for word in argv:
        if joined and joined[-1] in map(_flag, FIELD_KEYS) and _NEGATIVE.fullmatch(word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def suggest(word: str, args: argparse.Namespace) -> str:
    close = difflib.get_close_matches(word.partition("=")[0], [_flag(name) for name in vars(args)], n=1)
    return f". Did you mean {close[0]}?" if close else ""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exit codes: 0 solved, 1 failed, 2 bad input, 3 not converged, 4 service unavailable."
    parser.add_argument("file", nargs="?", type=Path, help="a JSON, TOML or npz problem; flags replace its keys")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        action="append",
        default=[],
        help=".npy .npz .csv .mat .png or .vti; repeatable",
    )
    parser.add_argument("--plot", type=Path, metavar="PNG", help="a figure with colour bar and residual history")
    parser.add_argument("--surface", type=Path, metavar="PNG", help="the solution as a 2.5D surface")
    parser.add_argument("--json", action="store_true", help="print the result, or the error, as JSON")
    parser.add_argument("-q", "--quiet", action="store_true", help="show no progress")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--url", help="the service; default UGRID_URL, else a local service, else this process")
    where.add_argument("--local", action="store_true", help="solve in this process")
    parser.add_argument("--device", default="cpu", help="for --local: cpu, cuda or auto")
    parser.add_argument("--model-dir", type=Path, default=os.environ.get("UGRID_MODEL_DIR"), help="for --local")

    keys = parser.add_argument_group("problem", "A FIELD is a number, a file, or FILE:NAME for one array of several.")
    keys.add_argument("--gallery", metavar="NAME", help="start from a gallery problem, such as cat")
    keys.add_argument("--equation", choices=list(EQUATIONS))
    keys.add_argument("--shape", type=int, nargs=2, metavar=("ROWS", "COLUMNS"))
    keys.add_argument("--spacing", type=float, nargs="+", metavar="H", help="h, or dy dx")
    for key in MASK_KEYS:
        keys.add_argument(_flag(key), metavar="FILE", help="true where an image is black, or an array is 1")
        keys.add_argument(_flag(f"invert_{key}"), *["--invert"] * (key == "boundary_mask"), action="store_true")
    for key in FIELD_KEYS:
        keys.add_argument(_flag(key), metavar="FIELD")
    keys.add_argument("--scheme", choices=["central", "upwind"])
    keys.add_argument("--method", choices=["auto", "ugrid", "ugrid-paper", "direct"])
    keys.add_argument("--model")
    keys.add_argument("--rtol", type=float)
    keys.add_argument("--atol", type=float)
    keys.add_argument("--max-iterations", type=int)

    tables = parser.add_argument_group("text tables", "Needed only where a table is ambiguous.")
    tables.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, . or ,")
    tables.add_argument("--header", action=argparse.BooleanOptionalAction, help="a first row of numbers is a heading")


def run(args: argparse.Namespace) -> int:
    from ugrid_protocol.output.export import check_output

    for path in args.output:
        check_output(path)
    figures = {kind: getattr(args, name) for name, kind in _PLOTS.items() if getattr(args, name)}
    if figures:
        import ugrid_protocol.output.plots  # noqa: F401  (fails now, not after the solve, if matplotlib is missing)
    for path in figures.values():
        if path.suffix.lower() not in (".png", ".pdf", ".svg") or not path.parent.is_dir():
            raise InvalidProblem("plot", f"cannot write {path}", "Name a .png, .pdf or .svg in an existing folder.")
    try:
        result = _solve(args, _problem(args))
    except NotConverged as missed:
        result = missed.result
    for path in args.output:
        result.save(path)
    for kind, path in figures.items():
        result.plot(kind, path)  # type: ignore[arg-type]
    _report(args, result, [*args.output, *figures.values()])
    if not result.converged:
        raise NotConverged(result)
    return 0


def _problem(args: argparse.Namespace) -> Problem:
    from ugrid_client.files.numbers import parse_number
    from ugrid_client.files.problems import anchor, read_keys, resolve
    from ugrid_protocol import gallery

    flags = {key: getattr(args, key) for key in KEYS if getattr(args, key, None) is not None}
    if len(flags.get("spacing", ())) == 1:
        flags["spacing"] = flags["spacing"][0]
    for key in flags.keys() & FIELD_KEYS:
        number = parse_number(flags[key], args.decimal or ".") if args.decimal or "," not in flags[key] else None
        flags[key] = flags[key] if number is None else number
    options = {name: getattr(args, name) for name in ("decimal", "header") if getattr(args, name) is not None}
    keys: dict[str, Any] = {}
    if args.file and args.gallery:
        raise InvalidProblem("--gallery", "is given together with a file", "Give one of them.")
    if args.file:
        keys = anchor(read_keys(args.file), args.file.parent, **options)
    elif args.gallery:
        rows, columns = args.shape or (513, 513)
        keys = dict(gallery.problem(args.gallery, args.equation or "poisson", (rows, columns)))
    elif not flags:
        raise InvalidProblem("problem", "none is given", "Name a file, or try: ugrid solve --gallery cat -o u.png")
    keys |= anchor(flags, Path(), **options)
    for key in MASK_KEYS:
        if getattr(args, f"invert_{key}"):
            if not isinstance(keys.get(key), dict) or "file" not in keys[key]:
                raise InvalidProblem(_flag(f"invert_{key}"), "has no mask file to invert", f"Give {_flag(key)} FILE.")
            keys[key] = keys[key] | {"invert": not keys[key].get("invert", False)}
    return resolve(keys)


def _solve(args: argparse.Namespace, problem: Problem) -> Result:
    from ugrid_client import Client, Unreachable

    progress = not args.quiet and sys.stderr.isatty()
    if not args.local:
        # With no address named, a missing local service is no error as long as this process can solve.
        optional = not (args.url or os.environ.get("UGRID_URL")) and find_spec("numba") is not None
        try:
            with Client(args.url, retry_for=0 if optional else 60) as probe:
                probe.workers()
        except Unreachable:
            if not optional:
                raise
            if not args.quiet:
                print("No service runs on this machine; solving in this process.", file=sys.stderr)
        else:
            with Client(args.url) as client:
                return client.solve(problem, progress=progress)
    return _solve_here(args, problem, progress)


def _solve_here(args: argparse.Namespace, problem: Problem, progress: bool) -> Result:
    from ugrid_client.progress import listener
    from ugrid_core import Solver
    from ugrid_core.native.caching import cache_folder

    if not args.quiet and not any(cache_folder().glob("*.nbi")):
        print("Compiling the kernels, once for this machine.", file=sys.stderr)
    solver = Solver(args.device, model_dir=args.model_dir)
    with listener(progress or (lambda event: None), problem.rtol) as show:
        return solver.solve(
            problem, on_iteration=lambda n, r: show(Event(type="residual", iteration=n, relative_residual=r))
        )


def _report(args: argparse.Namespace, result: Result, written: list[Path]) -> None:
    for warning in result.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    if args.json:
        print(result.model_dump_json(exclude={"solution"}))
        return
    error = "unknown" if result.error_estimate is None else f"{result.error_estimate:.1e}"
    if result.converged:
        print(f"{result.message[:-1]} of {result.method}.")
    print(f"u runs from {result.solution.min():.6g} to {result.solution.max():.6g}; estimated error {error}.")
    if written:
        print(f"Wrote {', '.join(map(str, written))}{'' if result.converged else ' (not converged)'}.")
