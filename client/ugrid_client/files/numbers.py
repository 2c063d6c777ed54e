"""Numbers as spreadsheets and Fortran write them."""

import re
from collections.abc import Iterable

_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"})
_WORDS = {"true": 1.0, "false": 0.0, "inf": float("inf"), "infinity": float("inf")}
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none"}
# Fortran writes D for double precision, and drops the letter from a three-digit exponent.
_NUMBER = re.compile(r"([+-]?)([0-9.,' ]*[0-9][0-9.,]*)(?:[edq]([+-]?[0-9]+)|([+-][0-9]{3}))?", re.IGNORECASE)
_PLAIN = {mark: re.compile(rf"[0-9]+(?:[{mark}][0-9]*)?|[{mark}][0-9]+") for mark in ".,"}
_GROUPED = {
    mark: re.compile(rf"[1-9][0-9]{{0,2}}([{other}' ])[0-9]{{3}}(?:\1[0-9]{{3}})*(?:[{mark}][0-9]*)?")
    for mark, other in (".,", ",.")
}


def parse_number(cell: str, decimal: str) -> float | None:
    """The value, NaN for a missing one, or None if the cell is no number with this decimal mark."""
    cell = cell.translate(_SIGNS).strip().lower()
    if cell in _MISSING:
        return float("nan")
    if (word := cell.lstrip("+-")) in _WORDS:
        return -_WORDS[word] if cell[0] == "-" else _WORDS[word]
    if not (match := _NUMBER.fullmatch(cell)):
        return None
    sign, digits, exponent = match[1], match[2], match[3] or match[4]
    if not exponent and (grouped := _GROUPED[decimal].fullmatch(digits)):
        digits = digits.replace(grouped[1], "")
    if not _PLAIN[decimal].fullmatch(digits):
        return None
    return float(f"{sign}{digits.replace(',', '.')}e{exponent or 0}")


def is_number(cell: str) -> bool:
    return bool(cell.strip()) and any(parse_number(cell, mark) is not None for mark in ".,")


def find_decimal(cells: Iterable[str], usual: str) -> tuple[str, str | None]:
    """The decimal mark that the cells show, else the usual one; and a cell that is in doubt, if any.

    "1.234" is in doubt where commas are usual, and "1,234" where points are, unless another cell settles it.
    """
    doubtful = None
    for cell in cells:
        if "." in cell or "," in cell:
            readings = [mark for mark in ".," if parse_number(cell, mark) is not None]
            if len(readings) == 1:
                return readings[0], None
            if readings and usual not in cell:
                doubtful = doubtful or cell
    return usual, doubtful
