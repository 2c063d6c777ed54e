"""The flags of terminals, and their figures as tables."""

import argparse
from typing import Any

from ugrid_protocol import InvalidProblem, Result
from ugrid_protocol.errors import printable
from ugrid_protocol.sides import as_mapping
from ugrid_protocol.terminals import FLOATING

from .summary import aligned
from .values import fraction

MATRICES = ("resistance", "conductance")
_EXAMPLE = "1=5,2=flow:0.1,3=floating"
_MOST_LISTED, _MOST_IN_TABLE = 20, 10


def add_terminal_arguments(parser: argparse.ArgumentParser) -> None:
    keys = parser.add_argument_group("terminals", "Bodies with one value each. Those with no condition float.")
    where = keys.add_mutually_exclusive_group()
    where.add_argument("--terminals", metavar="FILE", help="an image or array of labels; 0 is none")
    where.add_argument("--terminal-points", metavar="FILE", help="a table with one point x,y or x,y,z a line")
    where.add_argument("--terminal-at", type=fraction, nargs="+", action="append", metavar="X Y", help="repeatable")
    keys.add_argument("--terminal-conditions", action="append", metavar="LABEL=…", help=f"such as {_EXAMPLE}")
    about = "between two labels of --materials, per area; repeatable"
    keys.add_argument("--contact-resistance", action="append", metavar="LABEL,LABEL,R", help=about)


def terminal_keys(args: argparse.Namespace) -> dict[str, Any]:
    points = args.terminal_points or args.terminal_at
    return {
        "terminals": {"points": points} if points else args.terminals,
        "terminal_conditions": args.terminal_conditions and _conditions(args.terminal_conditions),
        "contact_resistance": args.contact_resistance
        and [row for text in args.contact_resistance for row in _contacts(text)],
    }


def _conditions(texts: list[str]) -> dict[str, Any]:
    conditions: dict[str, Any] = {}
    for text in texts:
        is_json = text.lstrip().startswith("{")
        pairs = (
            as_mapping("--terminal-conditions", text, _EXAMPLE).items() if is_json else map(_condition, text.split(","))
        )
        for label, condition in pairs:
            if label in conditions:
                raise InvalidProblem("--terminal-conditions", f"lists {printable(label)} twice", "Give each once.")
            conditions[label] = condition
    return conditions


def _condition(text: str) -> tuple[str, Any]:
    label, _, given = (part.strip() for part in text.partition("="))
    kind, _, amount = given.replace("=", ":").rpartition(":")
    try:
        return label, given if given == FLOATING else {kind or "value": fraction(amount)}
    except argparse.ArgumentTypeError:
        cause = f"'{printable(text)}' is not understood"
        raise InvalidProblem("--terminal-conditions", cause, f"Write it like {_EXAMPLE}.") from None


def _contacts(text: str) -> list[Any]:
    from ugrid_protocol.contacts import as_contacts

    if text.lstrip().startswith("["):
        return list(as_contacts(text) or ())
    try:
        one, other, resistance = text.split(",")
        return [[one, other, fraction(resistance)]]
    except (ValueError, argparse.ArgumentTypeError):
        cause = f"'{printable(text)}' is not understood"
        raise InvalidProblem("--contact-resistance", cause, "Write it like 1,2,0.01: two labels, and R.") from None


def terminal_tables(result: Result) -> list[str]:
    """The values and flows, unless nothing drives them; and the matrices."""
    tables, terminals = [], [*(result.terminals or {}).items()]
    if not result.times and any(each.value or each.flow or not result.terminal_matrix for _, each in terminals):
        rows = [[str(label), f"{each.value:.6g}", f"{each.flow:.6g}"] for label, each in terminals[:_MOST_LISTED]]
        rest = f"\nThat is a part. --json prints all {len(terminals):,}." * (len(terminals) > _MOST_LISTED)
        tables.append(aligned([["terminal", "value", "flow in"], *rows]) + rest)
    for name in MATRICES if (matrix := result.terminal_matrix) else ():
        assert matrix
        labels, values = [*map(str, matrix.labels[:_MOST_IN_TABLE])], matrix[name][:_MOST_IN_TABLE, :_MOST_IN_TABLE]
        rows = [[label, *(f"{value:.6g}" for value in row)] for label, row in zip(labels, values, strict=True)]
        rest = f"\nThat is a part. --{name} FILE.csv writes all of it." * (len(matrix.labels) > _MOST_IN_TABLE)
        tables.append(aligned([[name, *labels], *rows]) + rest)
    return tables
