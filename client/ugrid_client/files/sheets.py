"""Excel workbooks."""

import warnings
import zipfile
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from ugrid_protocol.arrays import MAX_NODES
from ugrid_protocol.errors import InvalidProblem, printable, require_extra

from .cells import Cells, Row
from .loaded import Loaded, Options
from .tables import from_cells
from .text import bad_file, opened

SUFFIXES = (".xlsx", ".xlsm")
_MOST_UNPACKED = 2**30
_LISTED = 8


def read_workbook(path: Path, options: Options) -> Loaded:
    """`variable` names a sheet."""
    return from_cells(path, cells_of_sheet(path, options.variable), replace(options, variable=None, decimal="."))


def cells_of_sheet(path: Path, title: str | None) -> Cells:
    """A formula counts as its last computed value."""
    openpyxl = require_extra("openpyxl", "files", f"Reading {path.name}")
    too_large = bad_file(path, "unpacks to more cells than a grid may have", "Use a coarser grid, or save it as .npy.")
    with opened(path) as file, warnings.catch_warnings(action="ignore"):
        try:
            if sum(entry.file_size for entry in zipfile.ZipFile(file).infolist()) > _MOST_UNPACKED:
                raise too_large
            sheets: dict[str, list[Row]] = {}
            books = (openpyxl.load_workbook(file, read_only=True, data_only=only) for only in (True, False))
            for sheet, as_typed in zip(*(book.worksheets for book in books), strict=True):
                for each in (sheet, as_typed):
                    each.reset_dimensions()  # which some writers state wrongly
                rows, width = list[Row](), 0
                for number, cells in enumerate(sheet.values if title in (None, sheet.title) else (), 1):
                    if any(cell is not None for cell in cells):
                        rows.append((number, ["" if cell is None else str(cell).strip() for cell in cells]))
                    if len(rows) * (width := max(width, len(cells))) > 2 * MAX_NODES:
                        raise too_large
                if title in (None, sheet.title):
                    _require_results(path, sheet, as_typed)
                sheets[sheet.title] = [(number, cells + [""] * (width - len(cells))) for number, cells in rows]
        except InvalidProblem:
            raise
        except (OSError, ValueError, LookupError, TypeError, SyntaxError, zipfile.BadZipFile):
            raise bad_file(path, "is not a workbook that can be read", "Save it again as .xlsx, or as CSV.") from None
    filled = [name for name, rows in sheets.items() if rows]
    if len(filled) != 1:
        cause = f"has nothing on a sheet '{printable(title)}'" if title else f"has {len(filled)} sheets with values"
        raise bad_file(
            path, cause, f"Pick one as FILE:NAME (`variable` in Python), from: {printable(', '.join(sheets), 200)}."
        )
    return Cells(sheets[filled[0]], ".", [])


def _require_results(path: Path, sheet: Any, as_typed: Any) -> None:
    """A program that writes formulas does not work them out. One whose result is empty text has a type of its own."""
    pairs = (pair for rows in zip(sheet.rows, as_typed.rows, strict=False) for pair in zip(*rows, strict=False))
    lost = (
        typed.coordinate
        for cell, typed in pairs
        if typed.data_type == "f" and cell.value is None and cell.data_type == "n"
    )
    if cells := list(islice(lost, _LISTED + 1)):
        cause = f"has formulas with no stored results, in {', '.join(cells[:_LISTED])}{', …' * (len(cells) > _LISTED)}"
        raise bad_file(path, cause, "Open it in a spreadsheet program, and save it again.")
