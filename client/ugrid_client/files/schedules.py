"""A schedule from a table: one column of times, and one of factors for each driver."""

import re
import warnings
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ugrid_protocol import InputWarning, InvalidProblem
from ugrid_protocol.arrays import Array
from ugrid_protocol.errors import printable
from ugrid_protocol.schedules import Schedule, as_schedule, is_driver

from . import sheets
from .cells import INDEX_NAMES, Cells, Row, cells_of, decimal_of, is_heading, parse_row
from .loaded import Loaded
from .numbers import is_number
from .text import bad_file, read_text

_TIME = re.compile(r"(?:elapsed[ _]?)?(?:time|times|t)(?:[ _/,(\[]+(.*?)[)\]]?)?|(sec|seconds|minutes|hours|days)")
_OTHER_THAN_SECONDS = re.compile(r"[mµμun]s|msec|min|mins|minutes?|h|hrs?|hours?|d|days?|a|yrs?|years?")
_UNIT = re.compile(r"\s*[(\[].*")
_PREFIXED = re.compile(r"[(\[]\s*[kmgµμu](w|j|a|v|pa|l)\b")  # such as kW
_CLOCK = re.compile(r"\d:\d\d|\d[-/.]\d\d?[-/.]\d")
_LAYOUT = "Give a column of times, and then one of factors for each driver, under names such as time,source,x+."


class _Table(NamedTuple):
    names: list[str]  # in lower case. Columns without a heading go by their numbers, from 1.
    rows: list[Row]
    time: int  # its column


def load_schedule(
    path: str | PathLike[str], driver: str | None = None, *, variable: str | None = None, decimal: str | None = None
) -> Schedule:
    """A problem's `schedule`, from a CSV file or a workbook whose heading names the drivers.

    With `driver`, it is that one's alone, from the only column of factors or from the one called `variable`.
    """
    schedule, loaded = read_schedule(Path(path), driver, variable, decimal)
    for warning in loaded.warnings:
        warnings.warn(f"{printable(str(path), 200)}: {warning}.", InputWarning, stacklevel=2)
    return schedule


def read_schedule(path: Path, driver: str | None, variable: str | None, decimal: str | None) -> tuple[Schedule, Loaded]:
    """And the table, with what there is to say about it."""
    if decimal not in (None, ".", ","):
        raise InvalidProblem("decimal", "is neither '.' nor ','", "Give one of the two.")
    if path.suffix.lower() in sheets.SUFFIXES:  # whose `variable` is a sheet, unless it is needed for a column
        cells, decimal = sheets.cells_of_sheet(path, None if driver else variable), "."
        variable = variable if driver else None
    else:
        cells = cells_of(path, read_text(path))
    table = _table(path, cells)
    columns = {driver: _only_column(path, table, driver, variable)} if driver else _columns(path, table, variable)
    values = _numbers(path, table, [table.time, *columns.values()], decimal, cells.usual_decimal)
    try:
        schedule = as_schedule(
            {name: {"times": values[:, 0], "factors": values[:, k]} for k, name in enumerate(columns, 1)}
        )
    except InvalidProblem as error:
        raise bad_file(path, f"{error.key} {error.cause}", error.fix) from None
    loaded, named = Loaded(values), _TIME.fullmatch(table.names[table.time])
    if named and _OTHER_THAN_SECONDS.fullmatch(unit := named[1] or named[2] or ""):
        loaded.warnings.append(
            f"its times are in {unit} and are not converted, so the whole problem has to be in {unit}"
        )
    for unit in filter(None, (_PREFIXED.search(table.names[column]) for column in columns.values())):
        loaded.warnings.append(f"its factors in '{printable(unit.string)}' are taken as they are, and not converted")
    return schedule or {}, loaded


def _table(path: Path, cells: Cells) -> _Table:
    rows, headings = cells.rows, [cells.names]
    while rows and is_heading(rows[0][1], len(rows[-1][1])):
        headings.append(rows.pop(0)[1])
    width = max((len(row) for _, row in rows), default=0)
    # A driver's column counts even if it is empty, so that it is missed.
    named = {k for k, name in enumerate(headings[-1]) if is_driver(_bare(name.lower()))}
    used = sorted({k for k in range(width) if any(k < len(row) and row[k] for _, row in rows)} | named)
    names = _names(headings, used)
    if len(used) > 2 and names[0] in INDEX_NAMES and _counts_lines(rows, used[0]):
        used, names = used[1:], names[1:]
    if len(used) < 2:
        raise bad_file(path, "does not hold two columns of numbers", _LAYOUT)
    rows = [(number, [row[k] if k < len(row) else "" for k in used]) for number, row in rows]
    return _Table(names, rows, next((k for k, name in enumerate(names) if _TIME.fullmatch(name)), 0))


def _numbers(path: Path, table: _Table, columns: list[int], decimal: str | None, usual_decimal: str) -> Array:
    """Of some columns, the first of which has the times. The others may hold anything."""
    rows = [(number, [row[k] for k in columns]) for number, row in table.rows]
    for number, (time, *_) in (row for row in rows if _CLOCK.search(row[1][0]) and not is_number(row[1][0])):
        cause = f"line {number} has '{printable(time)}', which is a date or a time of day"
        raise bad_file(path, cause, "Give the time since the start as one number, such as seconds.")
    decimal = decimal or decimal_of(path, rows, usual_decimal)
    values = np.array([parse_row(path, row, decimal) for row in rows])
    for line, column in np.argwhere(~np.isfinite(values))[:1]:
        cause = f"line {rows[line][0]} has no finite number in column '{printable(table.names[columns[column]])}'"
        raise bad_file(path, cause, "Fill it in, or remove the line. Drivers with other times need files of their own.")
    return values


def _names(headings: list[list[str]], used: list[int]) -> list[str]:
    """From the last heading that has a time, since a row of units may follow it; or else from the very last."""
    whole = [[heading[k].lower() for k in used] for heading in headings if used and len(heading) > used[-1]]
    if not whole:
        return [str(number) for number, _ in enumerate(used, 1)]
    names = next((heading for heading in whole[::-1] if any(map(_TIME.fullmatch, heading))), whole[-1])
    if names is not whole[-1]:
        return [f"{name} ({unit.strip('()[]')})" if name else "" for name, unit in zip(names, whole[-1], strict=True)]
    return names


def _counts_lines(rows: list[Row], column: int) -> bool:
    return any(all(row[column] == str(n) for n, (_, row) in enumerate(rows, start)) for start in (0, 1))


def _bare(name: str) -> str:
    """Without a unit, and with a block's number set apart: "source_3 (w)" is "source 3"."""
    return re.sub(r"^source[ _]*(?=\d)", "source ", _UNIT.sub("", name))


def _columns(path: Path, table: _Table, variable: str | None) -> dict[str, int]:
    columns: dict[str, int] = {}
    for index, name in enumerate(table.names):
        if index == table.time or (variable and variable.lower() not in (name, _bare(name))):
            continue
        if not is_driver(_bare(name)):
            fix = (
                "Name each column after its driver, such as source or x+; or say whose it is, as in source=FILE:COLUMN."
            )
            cause = "has no heading" if name.isdigit() else f"has a column '{printable(name)}', which is not a driver"
            raise bad_file(path, cause, fix)
        if columns.setdefault(_bare(name), index) != index:
            raise bad_file(path, f"has two columns for {_bare(name)}", "Keep one.")
    if not columns:
        raise bad_file(path, f"has no column '{printable(variable or '')}'", _LAYOUT)
    return columns


def _only_column(path: Path, table: _Table, driver: str, variable: str | None) -> int:
    others = {index: name for index, name in enumerate(table.names) if index != table.time}
    wanted = (variable or driver).lower()
    chosen = [k for k, name in others.items() if wanted in (name, _bare(name)) or (len(others) == 1 and not variable)]
    if len(chosen) != 1:
        cause = f"has no one column '{printable(variable)}'" if variable else f"has {len(others)} columns of factors"
        fix = f"Pick one as FILE:NAME (`variable` in Python), from: {printable(', '.join(others.values()), 200)}."
        raise bad_file(path, cause, fix)
    return chosen[0]
