"""Parses the command line and turns errors into exit codes. Subcommands import what they need as they run."""

import argparse
import json
import sys

from ugrid_protocol import InvalidProblem, NotConverged, UGridError, __version__
from ugrid_protocol.errors import missing_extra

from . import doctor, flags, permeability, serve, solve, train, transport, worker

# Each subcommand's module, its summary, and the extra that holds what it imports.
COMMANDS = {
    "solve": (solve, "Solve a problem from a file or from flags.", "cpu"),
    "transport": (transport, "Find the effective conductivity and tortuosity of an image or a volume.", "cpu"),
    "permeability": (permeability, "Find the permeability of the pores of an image or a volume.", "cpu"),
    "serve": (serve, "Run the API and workers, on an embedded store or a given Redis.", "cpu"),
    "worker": (worker, "Run one worker.", "worker"),
    "train": (train, "Train or fine-tune a model.", "worker"),
    "doctor": (doctor, "Report versions, devices and the store; check and time the back ends.", "cpu"),
}

FAILED, BAD_INPUT, NOT_CONVERGED, UNAVAILABLE, INTERRUPTED = 1, 2, 3, 4, 130


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ugrid", description="Solves 2D and 3D linear PDEs on masked grids with UGrid."
    )
    parser.add_argument("--version", action="version", version=f"ugrid-solver {__version__}")
    subcommands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (module, summary, _) in COMMANDS.items():
        module.add_arguments(subcommands.add_parser(name, help=summary, description=summary, allow_abbrev=False))
    return parser


def main(argv: list[str] | None = None) -> int:
    parser = build_parser()
    args, unknown = parser.parse_known_args(flags.attach_negatives(sys.argv[1:] if argv is None else argv))
    if unknown:
        parser.error(f"unrecognized arguments: {' '.join(unknown)}{flags.suggest(unknown[0], args)}")
    module, _, extra = COMMANDS[args.command]
    try:
        return int(module.run(args))
    except KeyboardInterrupt:
        return INTERRUPTED
    except ModuleNotFoundError as error:
        name = (error.name or "").partition(".")[0]
        return _fail(args, missing_extra(name, "worker" if name == "torch" else extra, f"ugrid {args.command}"))
    except (UGridError, OSError) as error:
        return _fail(args, error)
    except MemoryError as error:
        detail = f" ({error})" * bool(str(error))
        return _fail(args, MemoryError(f"Out of memory{detail}. Use a coarser grid, or a part of it with --crop."))


def _fail(args: argparse.Namespace, error: Exception) -> int:
    from ugrid_client import Busy, NoWorker, Unauthorized, Unreachable

    print(f"error: {error}", file=sys.stderr)
    if isinstance(error, NotConverged):  # the result has been printed
        return NOT_CONVERGED
    if getattr(args, "json", False):
        report = {"type": type(error).__name__, "message": str(error), "key": getattr(error, "key", None)}
        print(json.dumps({"error": report}))
    if isinstance(error, InvalidProblem):
        return BAD_INPUT
    return UNAVAILABLE if isinstance(error, Unreachable | Busy | NoWorker | Unauthorized) else FAILED
