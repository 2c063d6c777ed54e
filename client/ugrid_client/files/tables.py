"""A grid of values from CSV, TSV or whitespace-separated text. What is ambiguous is refused, not guessed."""

import csv
import re
from pathlib import Path

import numpy as np

from ugrid_protocol.arrays import Array, axis_called
from ugrid_protocol.errors import printable

from .esri import is_esri, read_esri
from .loaded import Loaded, Options, require_room
from .margins import is_margin
from .numbers import find_decimal, is_number, parse_number
from .points import as_points
from .text import bad_file, read_text

Row = tuple[int, list[str]]  # a line's number and its cells

# A row that starts with a spreadsheet's error (#DIV/0!, #N/A, #####) is no comment.
_COMMENT = re.compile(r"\s*(%|#(?!¡?[A-Z/0]+[!?]|N/?[AVD]\b|##+[,;\t|]))")
_INDEX_NAMES = {"", "index", "id", "unnamed: 0"}


def read_table(path: Path, options: Options) -> Loaded:
    if is_esri(text := read_text(path)):
        return read_esri(path, text)
    numbered = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    lines = [(number, line) for number, line in numbered if not _COMMENT.match(line)]
    declared = re.fullmatch(r'"?sep=(.)"?\W*', lines[0][1]) if lines else None
    lines = lines[1:] if declared else lines
    separator = declared[1] if declared else _find_separator([line for _, line in lines])
    # Programs put the columns' names in the last comment before the numbers.
    above = [line.strip().lstrip("#% ") for number, line in numbered if lines and number < lines[0][0]]
    try:
        rows = [(number, _split(line, separator)) for number, line in lines]
        names = _split(above[-1], separator) if above and above[-1] else []
    except csv.Error as error:
        raise bad_file(path, f"is not a text table ({error})", "Save it as CSV.") from None
    return from_rows(path, [row for row in rows if any(row[1])], options, ".,"[separator == ";"], names)


def from_rows(path: Path, rows: list[Row], options: Options, usual_decimal: str, names: list[str]) -> Loaded:
    """The grid that some rows of cells hold. `names` may be those of the columns, if the rows have no heading."""
    heading, rows, labels = _values_only(path, rows, options)
    decimal = options.decimal
    if decimal is None:
        decimal, doubtful = find_decimal((cell for _, cells in rows for cell in cells), usual_decimal)
        if doubtful:
            line = next(number for number, cells in rows if doubtful in cells)
            cause = f"line {line}: the mark in '{printable(doubtful)}' may be a decimal or a thousands separator"
            raise bad_file(path, cause, "Name the decimal mark: --decimal , or --decimal . (`decimal` elsewhere).")
    table = np.array([_parse_row(path, row, decimal) for row in rows])
    names = heading or names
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


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [cell.strip('"') for cell in re.split(r"[ \t]+(?![ \t(\[])", line.strip())]  # "T (K)" is one cell
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]


def _find_separator(lines: list[str]) -> str:
    """The first that cuts most lines into nothing but numbers. Commas come late, as they may be decimal marks."""
    sample = lines[:: max(1, len(lines) // 12)]

    def fitting(separator: str) -> int:
        count = 0
        for line in sample:
            try:
                cells = [cell for cell in _split(line, separator) if cell][:40]
            except csv.Error:
                continue
            whole = separator != " " or not any(cell.endswith(",") or cell[0] == "," for cell in cells)
            count += len(cells) > 1 and whole and all(map(is_number, cells[1:]))
        return count

    return max("\t;| ,", key=fitting) if any(map(fitting, "\t;| ,")) else ","


def _values_only(path: Path, rows: list[Row], options: Options) -> tuple[list[str], list[Row], list[str]]:
    """The heading, the rows and their labels, without titles and empty columns at the sides."""
    header, shape = options.header, options.shape
    heading: list[str] = []
    while rows and _is_heading(rows[0][1], len(rows[-1][1])):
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
    return name.lower() in _INDEX_NAMES or bool(axis_called(re.split(r"[\\/]", name)[0]))


def _is_labels(column: list[str]) -> bool:
    """Words in every row. A cell with a unit, like "2 K", or a spreadsheet's error is a fault to report instead."""
    return all(cell[:1].isalpha() and not is_number(cell) for cell in column)


def _is_heading(cells: list[str], width: int) -> bool:
    """Words only; or words and fewer cells than the table has, like "Step, 12"."""
    filled = [cell for cell in cells if cell]
    words = sum(not is_number(cell) for cell in filled)
    return words == len(filled) or (words > 0 and not is_number(filled[0]) and len(filled) < min(width, 3))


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


def _parse_row(path: Path, row: Row, decimal: str) -> list[float]:
    number, cells = row
    if decimal == "." and "_" not in "".join(cells):
        try:
            return list(map(float, cells))
        except ValueError:
            pass
    values = []
    for column, cell in enumerate(cells, 1):
        if (value := parse_number(cell, decimal)) is None:
            cause = f"line {number}, value {column}: '{printable(cell)}' is not a number with decimal mark '{decimal}'"
            raise bad_file(path, cause, "Correct it, and remove units, notes and totals.")
        values.append(value)
    return values
