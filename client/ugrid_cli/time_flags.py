"""The flags of a run in time."""

import argparse
import re
from typing import Any

from ugrid_protocol import InvalidProblem
from ugrid_protocol.errors import printable
from ugrid_protocol.sides import as_mapping

from .values import fraction

_POINTS = re.compile(r"[-+.,:/\deE ]*")  # which no file's name with its suffix is
_EXAMPLE = "source=0:0,10:1 (time:factor), source=power.csv, or a file whose heading names the drivers"


def add_time_arguments(parser: argparse.ArgumentParser) -> None:
    keys = parser.add_argument_group("time", "--times or --until makes the problem a run in time, from 0.")
    when = keys.add_mutually_exclusive_group()
    when.add_argument("--times", type=fraction, nargs="+", metavar="T", help="at which results are wanted")
    when.add_argument("--until", type=fraction, metavar="T", help="the last of those times")
    keys.add_argument("--every", type=fraction, metavar="DT", help="with --until: from one time to the next")
    keys.add_argument("--initial-values", metavar="FIELD", help="u at the start; default 0")
    keys.add_argument("--capacity", metavar="FIELD", help="such as ρ·cp; or with --materials, LABEL=C,…")
    keys.add_argument("--schedule", action="append", metavar="DRIVER=…", help=f"{_EXAMPLE}; repeatable")
    keys.add_argument("--source-blocks", metavar="FILE", help="labels, whose drivers are 'source 1' and so on")
    keys.add_argument("--time-tol", type=float, help="the largest error, as a share of u's range; default 1e-3")
    keys.add_argument("--time-step", type=fraction, metavar="DT", help="fixed backward Euler steps")


def times_of(args: argparse.Namespace) -> Any:
    if args.every is None:
        return args.times if args.until is None else [args.until]
    if args.until is None:
        raise InvalidProblem("--every", "is given, but --until is not", "Give the last time as --until T.")
    return {"until": args.until, "every": args.every}


def schedule_of(texts: list[str]) -> Any:
    """From each time that the flag was given, as a problem file would have it."""
    schedule: dict[str, Any] = {}
    for text in texts:
        driver, equals, course = text.partition("=")
        if text.lstrip().startswith("{"):
            more = dict(as_mapping("--schedule", text, _EXAMPLE))
        elif equals:
            more = {driver.strip(): _points(course) if _POINTS.fullmatch(course) else course}
        elif len(texts) == 1:
            return text
        else:
            cause = f"names the whole schedule's file, {printable(text)}, but is given again"
            raise InvalidProblem("--schedule", cause, "Say which driver each is for, as in source=power.csv.")
        for name in more.keys() & schedule.keys():
            raise InvalidProblem("--schedule", f"lists {printable(name)} twice", "Give each driver once.")
        schedule |= more
    return schedule


def _points(text: str) -> dict[str, tuple[float, ...]]:
    try:
        times, factors = zip(*(map(fraction, point.split(":")) for point in text.split(",")), strict=True)
    except (ValueError, argparse.ArgumentTypeError):
        raise InvalidProblem("--schedule", f"'{printable(text)}' is not understood", f"Give {_EXAMPLE}.") from None
    return {"times": times, "factors": factors}
