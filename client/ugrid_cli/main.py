"""The `ugrid` command. Subcommands import what they need only when they run."""

import argparse
import sys
from importlib import import_module

from ugrid_protocol import InvalidProblem, NotConverged, UGridError, __version__

# Subcommand: its help, and the extra that it needs.
COMMANDS = {
    "train": ("Train or fine-tune a model.", "worker"),
}

OK, FAILED, BAD_INPUT, NOT_CONVERGED, UNREACHABLE, INTERRUPTED = 0, 1, 2, 3, 4, 130


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="ugrid", description="Solves 2D linear PDEs on masked grids with UGrid.")
    parser.add_argument("--version", action="version", version=f"ugrid-solver {__version__}")
    subcommands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (summary, _) in COMMANDS.items():
        module = import_module(f"ugrid_cli.{name}")
        subparser = subcommands.add_parser(name, help=summary, description=summary)
        module.add_arguments(subparser)
        subparser.set_defaults(run=module.run)
    args = parser.parse_args(argv)
    return int(args.run(args))
