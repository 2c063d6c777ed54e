"""A grid of values from CSV, TSV or whitespace-separated text. What is ambiguous is refused, not guessed."""

import re
from pathlib import Path

import numpy as np

from ugrid_protocol.arrays import Array, axis_called

from .cells import INDEX_NAMES, Cells, Row, cells_of, decimal_of, is_heading, parse_row
from .esri import is_esri, read_esri
from .loaded import Loaded, Options, require_room
from .margins import is_margin
from .numbers import is_number, parse_number
from .points import as_points
from .text import bad_file, read_text


def read_table(path: Path, options: Options) -> Loaded:
    if is_esri(text := read_text(path)):
        return read_esri(path, text)
    return from_cells(path, cells_of(path, text), options)


def from_rows(path: Path, rows: list[Row], options: Options, usual_decimal: str, names: list[str]) -> Loaded:
    """`from_cells`, as release 0.2 had it."""
    return from_cells(path, Cells(rows=rows, usual_decimal=usual_decimal, names=names), options)


def from_cells(path: Path, cells: Cells, options: Options) -> Loaded:
    heading, rows, labels = _values_only(path, cells.rows, options)
    decimal = options.decimal or decimal_of(path, rows, cells.usual_decimal)
    table = np.array([parse_row(path, row, decimal) for row in rows])
    names = heading or cells.names
    if listed := as_points(path, table, names if len(names) == table.shape[1] else [], options):
        return listed

    def numbers(cells: list[str]) -> Array | None:
        found = [parse_number(cell, decimal) if cell else None for cell in cells]
        return None if not found or None in found else np.array(found)

    across, down, notes = numbers(heading), numbers(labels), ["its first column is left out"] * bool(labels)
    if not labels and is_margin(path, table, 1, options.index, options.shape):
        down, table, across = table[:, 0], table[:, 1:], across if across is None else across[1:]
        notes.append("its first column is left out")
    if not heading and is_margin(path, table, 0, options.header, options.shape):
        across, table, down = table[0], table[1:], down if down is None else down[1:]
    require_room(path, table.shape)
    loaded = Loaded(table, notes=notes + ["its first row is left out"] * (across is not None))
    counts = any(
        each is not None and np.array_equal(each - each[0], range(len(each))) and each[0] in (0, 1)
        for each in (down, across)
    )
    return loaded if counts else loaded.along([down, across])


def _values_only(path: Path, rows: list[Row], options: Options) -> tuple[list[str], list[Row], list[str]]:
    """The heading, the rows and their labels, without titles and empty columns at the sides."""
    header, shape = options.header, options.shape
    heading: list[str] = []
    while rows and is_heading(rows[0][1], len(rows[-1][1])):
        heading = rows.pop(0)[1]
    if not rows:
        raise bad_file(path, "holds no rows of numbers", "Give one row of the grid a line.")

    width = max(len(cells) for _, cells in rows)
    named = heading if len(heading) == width else [""] * width
    used = [index for index in range(width) if named[index] or any(index < len(c) and c[index] for _, c in rows)]
    if len(used) > 1 and _is_labels([c[used[-1]] if used[-1] < len(c) else "" for _, c in rows]):
        used.pop()  # remarks beside the values
    for number, cells in rows:
        if len(cells) <= used[-1]:
            longest = next(n for n, c in rows if len(c) > used[-1])
            cause = f"line {number} has {len(cells)} values, but line {longest} has {used[-1] + 1}"
            raise bad_file(path, cause, "Give every row the same length, and remove notes and totals.")
    rows = [(number, cells[used[0] : used[-1] + 1]) for number, cells in rows]
    heading = heading[used[0] :] if len(heading) > used[-1] else []

    top = heading or rows[0][1]
    if top[-1] and [_names_an_index(name) for name in top] == [False] * (len(top) - 1) + [True]:  # it stands last
        heading, rows = heading[-1:] + heading[:-1], [(number, cells[-1:] + cells[:-1]) for number, cells in rows]
    first, labels = rows[0][1], [cells[0] for _, cells in rows]
    corner = not is_number(first[0]) and all(map(is_number, first[1:])) and all(labels[1:])
    if header is None and not heading:
        header = _has_numeric_heading(path, rows, corner, shape)
    if header and not heading:
        heading, rows, labels = first, rows[1:], labels[1:]
    lists_points = len({*map(axis_called, heading)} - {""}) > 1 and axis_called(heading[0])
    is_index = heading and _names_an_index(heading[0]) and not lists_points and options.index is not False
    if is_index or _is_labels(labels):
        return heading[1:], [(number, cells[1:]) for number, cells in rows], labels
    return heading, rows, []


def _names_an_index(name: str) -> bool:
    return name.lower() in INDEX_NAMES or bool(axis_called(re.split(r"[\\/]", name)[0]))


def _is_labels(column: list[str]) -> bool:
    """Words in every row. A cell with a unit, like "2 K", or a spreadsheet's error is a fault to report instead."""
    return all(cell[:1].isalpha() and not is_number(cell) for cell in column)


def _counts(cells: list[str]) -> bool:
    return any(cells == [str(n) for n in range(start, start + len(cells))] for start in (0, 1))


def _is_even(cells: list[str]) -> bool:
    steps = np.diff([parse_number(cell, "," if "," in cell else ".") or 0 for cell in cells])
    return bool(len(steps) > 1 and steps[0] and np.ptp(steps) <= 0.02 * abs(steps[0]))


def _has_numeric_heading(path: Path, rows: list[Row], corner: bool, shape: tuple[int, ...] | None) -> bool:
    """pandas numbers its columns, and a spreadsheet may hold coordinates along the top and the side."""
    (line, first), labels = rows[0], [cells[0] for _, cells in rows[1:]]
    if corner and all(map(is_number, labels)):
        if (first[0] and _names_an_index(first[0])) or (_counts(first[1:]) and _counts(labels)):
            return True
        if first[0] and not (_is_even(first[1:]) and _is_even(labels)):
            return False  # a word among the values, which is reported with its place
    elif corner and not first[0]:
        return True
    elif not _counts(first) or (first[0] == "1" and not any({*".,"} & {*"".join(c)} for _, c in rows)):
        return False
    if shape is not None and len(rows) - shape[0] in (0, 1):
        return len(rows) > shape[0]
    cause = f"line {line} may be a heading of column numbers or coordinates, or the first row of values"
    raise bad_file(path, cause, "Say which: --header or --no-header (`header` elsewhere), or give the shape.")
