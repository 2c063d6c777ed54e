"""What a flag's text stands for."""

import argparse

from ugrid_protocol import InvalidProblem
from ugrid_protocol.errors import printable
from ugrid_protocol.sides import as_mapping


def fraction(text: str) -> float:
    """A number, or one over another, as in 1/32."""
    top, slash, bottom = text.partition("/")
    try:
        return float(top) / float(bottom if slash else 1)
    except (ValueError, ZeroDivisionError):
        raise argparse.ArgumentTypeError(f"'{printable(text)}' is not a number like 0.5 or 1/32") from None


def pairs_of(key: str, text: str, example: str) -> dict[str, float]:
    """NAME=NUMBER,NAME=NUMBER, or a JSON object."""
    if text.lstrip().startswith("{"):
        return dict(as_mapping(key, text, example))
    try:
        pairs = [(name.strip(), fraction(value)) for name, value in (part.split("=") for part in text.split(","))]
    except (ValueError, argparse.ArgumentTypeError):
        pairs = []
    if not pairs or len(dict(pairs)) < len(pairs):
        raise InvalidProblem(key, f"'{printable(text)}' is not understood", f"Write it like {example}, each name once.")
    return dict(pairs)
