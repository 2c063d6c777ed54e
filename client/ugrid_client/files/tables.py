"""A grid of values from CSV, TSV or whitespace-separated text. What is ambiguous is refused, not guessed."""

import csv
import re
from pathlib import Path

import numpy as np

from ugrid_protocol.arrays import Array
from ugrid_protocol.errors import printable

from .numbers import find_decimal, is_number, parse_number
from .text import bad_file, read_text

Row = tuple[int, list[str]]  # a line's number and its cells

# A row that starts with a spreadsheet's error (#DIV/0!, #N/A, #####) is no comment.
_COMMENT = re.compile(r"\s*(%|#(?!¡?[A-Z/0]+[!?]|N/?[AVD]\b|##+[,;\t|]))")
_INDEX_NAMES = {"", "y", "row", "index", "id", "i", "y\\x", "y/x", "unnamed: 0"}


def read_table(path: Path, decimal: str | None, header: bool | None, shape: tuple[int, ...] | None) -> Array:
    """`header` says whether a first row of numbers is a heading; `shape`, if known, can settle that too."""
    numbered = enumerate(read_text(path).split("\n"), 1)
    lines = [(number, line) for number, line in numbered if line.strip() and not _COMMENT.match(line)]
    declared = re.fullmatch(r'"?sep=(.)"?\W*', lines[0][1]) if lines else None
    lines = lines[1:] if declared else lines
    separator = declared[1] if declared else _find_separator([line for _, line in lines])
    try:
        rows = [(number, _split(line, separator)) for number, line in lines]
    except csv.Error as error:
        raise bad_file(path, f"is not a text table ({error})", "Save it as CSV.") from None
    rows = _values_only(path, [row for row in rows if any(row[1])], header, shape)

    if decimal is None:
        decimal, doubtful = find_decimal((cell for _, cells in rows for cell in cells), ".,"[separator == ";"])
        if doubtful:
            line = next(number for number, cells in rows if doubtful in cells)
            cause = f"line {line}: the mark in '{printable(doubtful)}' may be a decimal or a thousands separator"
            raise bad_file(path, cause, "Name the decimal mark: --decimal , or --decimal . (`decimal` elsewhere).")
    return np.array([_parse_row(path, row, decimal) for row in rows])


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [cell.strip('"') for cell in re.split(r"[ \t]+", line.strip())]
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


def _values_only(path: Path, rows: list[Row], header: bool | None, shape: tuple[int, ...] | None) -> list[Row]:
    """Without titles, headings, row labels and empty columns at the sides."""
    heading: list[str] = []
    while rows and _is_heading(rows[0][1], len(rows[-1][1])):
        heading = rows.pop(0)[1]
    if not rows:
        raise bad_file(path, "holds no rows of numbers", "Give one row of the grid a line.")
    if [name.lower() for name in heading[:2]] in (["x", "y"], ["y", "x"], ["i", "j"], ["row", "column"]):
        raise bad_file(path, "lists one node a line", "Pivot it, so that each line is one row of the grid.")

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

    first, labels = rows[0][1], [cells[0] for _, cells in rows]
    corner = not is_number(first[0]) and all(map(is_number, first[1:])) and all(labels[1:])
    if header is None and not heading:
        header = _has_numeric_heading(path, rows, corner, shape)
    if header and not heading:
        heading, rows, labels = first, rows[1:], labels[1:]
    if (heading and heading[0].lower() in _INDEX_NAMES) or _is_labels(labels):
        return [(number, cells[1:]) for number, cells in rows]
    return rows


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


def _has_numeric_heading(path: Path, rows: list[Row], corner: bool, shape: tuple[int, ...] | None) -> bool:
    """pandas numbers its columns, and a spreadsheet may hold coordinates along the top and the side."""
    (line, first), labels = rows[0], [cells[0] for _, cells in rows[1:]]
    if corner and all(map(is_number, labels)):
        if (first[0] and first[0].lower() in _INDEX_NAMES) or (_counts(first[1:]) and _counts(labels)):
            return True
        if first[0]:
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
