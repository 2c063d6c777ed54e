"""Terminals from a list of points: one a line, x first."""

import re
from pathlib import Path

import numpy as np

from ugrid_protocol.arrays import Array
from ugrid_protocol.errors import printable

from . import sheets
from .cells import cells_of, decimal_of, is_heading, parse_row
from .numbers import is_number
from .text import bad_file, read_text

_AXES = ("x", "y", "z")
_NUMBERS = ("id", "label", "terminal")
_LAYOUT = "Give one point a line, as x,y or x,y,z. With other columns, put those names in a heading."


def _names(heading: list[str]) -> list[str]:
    return [name.lower().replace("[", "(").partition("(")[0].strip() for name in heading]


def _is_after_axes(heading: list[str], row: list[str]) -> bool:
    """Whether a row is a point, though it may lack a coordinate."""
    return {"x", "y"} <= {*_names(heading)} and any(map(is_number, filter(None, row)))


def _with_numbered_names(text: str) -> str:
    """Under a heading that begins with a name, a line that begins with #1 is a point, and no comment."""
    return (
        re.sub(r"(?m)^#(?=\d+[,;\t])", "No.", text) if re.match(r"\W*(?![xyz]\b)[a-z]", text, re.IGNORECASE) else text
    )


def read_points(path: Path, decimal: str | None = None) -> Array:
    """[point, coordinate]. The terminals are numbered in the order of the lines."""
    is_sheet = path.suffix.lower() in sheets.SUFFIXES
    cells = sheets.cells_of_sheet(path, None) if is_sheet else cells_of(path, _with_numbered_names(read_text(path)))
    rows, heading = cells.rows, cells.names
    while rows and is_heading(rows[0][1], len(rows[-1][1])) and not _is_after_axes(heading, rows[0][1]):
        row = rows.pop(0)[1]
        heading = heading if {"x", "y"} <= {*_names(heading)} else row  # a row of units may follow the names
    names = _names(heading)
    if {"x", "y"} <= {*names}:
        columns = [names.index(name) for name in _AXES if name in names]
    elif any(names) and heading is not cells.names:
        raise bad_file(path, f"has the columns {printable(', '.join(heading), 100)}, but no x and y", _LAYOUT)
    else:
        columns = sorted({k for _, row in rows for k, cell in enumerate(row) if cell})
    if len(columns) not in (2, 3) or not rows:
        raise bad_file(path, "does not hold two or three columns of numbers", _LAYOUT)
    for column in (names.index(name) for name in _NUMBERS if name in names):
        given = [row[column] if column < len(row) else "" for _, row in rows]
        if all(map(str.isdigit, given)) and [*map(int, given)] != [*range(1, len(given) + 1)]:
            cause = f"has a column '{names[column]}' that does not count 1, 2, 3, as the terminals are numbered"
            raise bad_file(path, cause, "Sort and renumber the lines, or call that column 'name'.")
    rows = [(number, [row[k] if k < len(row) else "" for k in columns]) for number, row in rows]
    decimal = "." if is_sheet else decimal or decimal_of(path, rows, cells.usual_decimal)
    points = np.array([parse_row(path, row, decimal) for row in rows])
    for line in np.flatnonzero(~np.isfinite(points).all(axis=1))[:1]:
        raise bad_file(path, f"line {rows[line][0]} lacks a coordinate", _LAYOUT)
    return points
