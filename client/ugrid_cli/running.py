"""Solves at a service or in this process, as the flags say."""

import argparse
import logging
import os
import sys
import warnings
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path

from ugrid_protocol import AccuracyWarning, InputWarning, InvalidProblem, NotConverged, Problem, Result
from ugrid_protocol.tracking import Tracker

from .summary import say

Solve = Callable[[Problem], Result]


def add_running_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exit codes: 0 solved, 1 failed, 2 bad input, 3 not converged, 4 service unavailable."
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        action="append",
        default=[],
        help=".npy .npz .csv .mat .png .tif or .vti, and with times .gif or .pvd; repeatable",
    )
    parser.add_argument("--json", action="store_true", help="print the result, or the error, as JSON")
    parser.add_argument("-q", "--quiet", action="store_true", help="show no progress")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--url", help="the service; default UGRID_URL, else a local service, else this process")
    where.add_argument("--local", action="store_true", help="solve in this process")
    parser.add_argument("--device", help="cpu (default), cuda or auto; it implies --local")
    parser.add_argument("--model-dir", type=Path, help="a folder of further models; it implies --local")


def check_figure(path: Path) -> None:
    import ugrid_protocol.output.plots  # noqa: F401  (fails now, not after the solve, if matplotlib is missing)

    if path.suffix.lower() not in (".png", ".pdf", ".svg") or not path.parent.is_dir():
        raise InvalidProblem("plot", f"cannot write {path}", "Name a .png, .pdf or .svg in an existing folder.")


def solver_for(args: argparse.Namespace) -> Solve:
    """What it returns gives the result of a solve that missed its tolerance too."""
    for name in ("device", "model_dir"):
        if getattr(args, name) and args.url:
            cause = "is for solving in this process, and a service's workers have their own"
            raise InvalidProblem(f"--{name.replace('_', '-')}", cause, "Leave out it or --url.")
    progress = not args.quiet and sys.stderr.isatty()
    solve = (
        _here(args, progress)
        if args.local or args.device or args.model_dir or not _has_service(args)
        else _there(args, progress)
    )

    def attempt(problem: Problem) -> Result:
        try:
            with warnings.catch_warnings():
                for category in (AccuracyWarning, InputWarning):  # they are among the result's own
                    warnings.simplefilter("ignore", category)
                result = solve(problem)
        except NotConverged as missed:
            result = missed.result
        for warning in result.warnings:
            say(f"warning: {warning}")
        return result

    return attempt


def _has_service(args: argparse.Namespace) -> bool:
    """With no address named, a missing local service is no error as long as this process can solve."""
    if args.url or os.environ.get("UGRID_URL") or find_spec("numba") is None:
        return True
    import socket

    with socket.socket() as probe:  # which is much quicker than importing the SDK to ask
        probe.settimeout(1)
        if listening := not probe.connect_ex(("127.0.0.1", 8000)):
            return listening
    if not args.quiet:
        say("No service runs on this machine; solving in this process.")
    return False


def _there(args: argparse.Namespace, progress: bool) -> Solve:
    from ugrid_client import Client

    if args.quiet:
        logging.getLogger("ugrid_client.conversations").disabled = True

    def solve(problem: Problem) -> Result:
        with Client(args.url) as client:
            return client.solve(problem, progress=progress)

    return solve


def _here(args: argparse.Namespace, progress: bool) -> Solve:
    from ugrid_client.progress import listener
    from ugrid_core import Solver

    if args.quiet:
        logging.getLogger("ugrid_core.compiling").disabled = True
    device, backend = args.device or os.environ.get("UGRID_DEVICE") or "cpu", os.environ.get("UGRID_BACKEND") or None
    solver = Solver(device, backend=backend, model_dir=args.model_dir)

    def solve(problem: Problem) -> Result:
        with listener(progress or (lambda event: None), problem.rtol) as show:
            return solver.solve(problem, **Tracker(show).callbacks())

    return solve
