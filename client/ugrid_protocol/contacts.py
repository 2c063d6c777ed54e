"""The key `contact_resistance`: what a face between two materials resists by, over and above their own half cells."""

import json
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np

from .arrays import Array, first_index
from .errors import InvalidProblem
from .grid import along, as_number
from .keys import LARGEST
from .materials import Span, span_of, spans

Contact = tuple[int | str, int | str, float]  # two labels, or ranges of them, and R

_KEY = "contact_resistance"
_FIX = "Write it like [[1, 2, 0.01]]: two labels, and a resistance times area from 0 to 1e100."
MOST_CONTACTS = 10_000


def as_contacts(value: Any) -> tuple[Contact, ...] | None:
    if value is None:
        return None
    try:
        rows = json.loads(value) if isinstance(value, str) else value
        contacts = tuple((_label(one), _label(other), float(as_number(r))) for one, other, r in rows)
    except (ValueError, TypeError, OverflowError, RecursionError):
        raise InvalidProblem(_KEY, "is not a list of [label, label, R]", _FIX) from None
    pairs = set()
    for one, other, r in contacts:
        if not 0 <= r <= LARGEST:
            raise InvalidProblem(_KEY, f"has R = {r} between {one} and {other}", _FIX)
        if one == other or frozenset((one, other)) in pairs:
            cause = f"has {one} on both sides" if one == other else f"lists {one} and {other} twice"
            raise InvalidProblem(_KEY, cause, "List each pair of different labels once, in either order.")
        pairs.add(frozenset((one, other)))
    if len(parts := _parts(contacts)) > 255:
        raise InvalidProblem(_KEY, "names over 255 labels", "Give those that act alike one label, or a range.")
    for first, second in pairwise(parts):
        if second.low <= first.high:
            raise InvalidProblem(_KEY, f"names both {first.name} and {second.name}", "Use ranges that do not overlap.")
    return contacts or None


def _label(given: Any) -> int | str:
    """An array of rows has made its labels floats."""
    return span_of(int(given) if isinstance(given, float | np.floating) and given % 1 == 0 else given, 1).name


def _parts(contacts: Iterable[Contact]) -> list[Span]:
    return sorted({span_of(label, 1) for *pair, _ in contacts for label in pair})


def check_contacts(problem: Any) -> None:
    if not problem.materials:
        raise InvalidProblem(_KEY, "is given, but materials is not", "Give materials, with the labels in conductivity.")
    if problem.method == "ugrid-paper":
        raise InvalidProblem("method", "is ugrid-paper, which knows no contact_resistance", "Use auto.")
    conducting = [span for span in spans(problem.materials) if span.kappa]
    for part in _parts(problem.contact_resistance):
        if not any(span.low <= part.high and part.low <= span.high for span in conducting):
            fix = "Correct the label, or give it a κ in materials."
            raise InvalidProblem(_KEY, f"names {part.name}, which is not among the materials that conduct", fix)
    if problem.boundary_distance is not None:
        _check_contour(problem)


def _check_contour(problem: Any) -> None:
    entries, table = resistances_of(problem.conductivity, problem.contact_resistance)
    within = problem.boundary_distance <= 0
    for axis in range(within.ndim):
        low, high = along(axis, slice(None, -1)), along(axis, slice(1, None))
        if (lost := (within[low] != within[high]) & (table[entries[low], entries[high]] > 0)).any():
            cause = f"lies on the contour of boundary_distance, first at {list(first_index(lost))}, where it cannot act"
            raise InvalidProblem(_KEY, cause, "Give that body without boundary_distance, or leave the pair out.")


def resistances_of(labels: Array, contacts: Iterable[Contact]) -> tuple[Array, Array]:
    """A byte for each entry, and a table that gives R for any two of those."""
    entries, parts = np.zeros(labels.shape, np.uint8), _parts(contacts)
    for entry, part in enumerate(parts, 1):
        np.copyto(entries, entry, where=part.holds(labels))
    table, entry_of = np.zeros((len(parts) + 1,) * 2), {part.name: entry for entry, part in enumerate(parts, 1)}
    for one, other, r in contacts:
        table[entry_of[one], entry_of[other]] = table[entry_of[other], entry_of[one]] = r
    return entries, table
