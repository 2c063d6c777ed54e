"""The cells of CSV, TSV or whitespace-separated text, and the numbers in them."""

import csv
import re
from pathlib import Path
from typing import NamedTuple

from ugrid_protocol.errors import printable

from .numbers import find_decimal, is_number, parse_number
from .text import bad_file

Row = tuple[int, list[str]]  # a line's number and its cells

INDEX_NAMES = {"", "index", "id", "unnamed: 0"}
# A row that starts with a spreadsheet's error (#DIV/0!, #N/A, #####) is no comment.
_COMMENT = re.compile(r"\s*(%|#(?!¡?[A-Z/0]+[!?]|N/?[AVD]\b|##+[,;\t|]))")


class Cells(NamedTuple):
    rows: list[Row]
    usual_decimal: str
    names: list[str]  # which may be those of the columns, if the rows have no heading


def cells_of(path: Path, text: str) -> Cells:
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
    return Cells([row for row in rows if any(row[1])], ".,"[separator == ";"], names)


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


def is_heading(cells: list[str], width: int) -> bool:
    """Words only; or words and fewer cells than the table has, like "Step, 12"."""
    filled = [cell for cell in cells if cell]
    words = sum(not is_number(cell) for cell in filled)
    return words == len(filled) or (words > 0 and not is_number(filled[0]) and len(filled) < min(width, 3))


def decimal_of(path: Path, rows: list[Row], usual: str) -> str:
    decimal, doubtful = find_decimal((cell for _, cells in rows for cell in cells), usual)
    if doubtful:
        line = next(number for number, cells in rows if doubtful in cells)
        cause = f"line {line}: the mark in '{printable(doubtful)}' may be a decimal or a thousands separator"
        raise bad_file(path, cause, "Name the decimal mark: --decimal , or --decimal . (`decimal` elsewhere).")
    return decimal


def parse_row(path: Path, row: Row, decimal: str) -> list[float]:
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
