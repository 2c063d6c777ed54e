"""Labelled images. With the key `materials`, `conductivity` holds a label for each node."""

import re
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .arrays import Array, Mask, as_real, first_index, require_grid
from .errors import InvalidProblem, printable
from .grid import as_number
from .keys import LARGEST
from .sides import as_mapping

Materials = dict[int | str, float]  # κ for a label, or for a range of labels such as "0-114"

_LABELS = re.compile(r"\s*([-+]?\d{1,19})\s*(?:[-–]\s*([-+]?\d{1,19})\s*)?", re.ASCII)
_TYPES = (np.uint8, np.int8, np.uint16, np.int16, np.int32, np.int64)
_EXAMPLE = '{"0": 1.0, "85-170": 0.01}'
_SYMBOLS = {"materials": "κ", "capacity": "c"}


class Span(NamedTuple):
    """One entry of `materials`. Both ends are included."""

    low: int
    high: int
    kappa: float

    @property
    def name(self) -> int | str:
        return self.low if self.low == self.high else f"{self.low}-{self.high}"

    def holds(self, labels: Array) -> Mask:
        return np.asarray(labels == self.low if self.low == self.high else (labels >= self.low) & (labels <= self.high))


def spans(materials: Materials) -> list[Span]:
    return [span_of(labels, kappa) for labels, kappa in materials.items()]


def span_of(labels: Any, kappa: Any, key: str = "materials") -> Span:
    text, symbol = str(int(labels) if isinstance(labels, bool | np.bool_) else labels), _SYMBOLS[key]
    try:
        match, kappa = _LABELS.fullmatch(text), float(as_number(kappa))
    except (ValueError, OverflowError):
        match = None
    if not match:
        cause = f"'{printable(text)}' is not a whole number, or a range of them, with a number as its {symbol}"
        raise InvalidProblem(key, cause, f"Write it like {_EXAMPLE}.")
    span, may_be_zero = Span(int(match[1]), int(match[2] or match[1]), kappa), key == "materials"
    if span.low > span.high:
        raise InvalidProblem(key, f"the range {span.name} is empty", f"Write {span.high}-{span.low}.")
    if not ((may_be_zero and kappa == 0) or 1 / LARGEST <= kappa <= LARGEST):
        fix = f"Give {'0 or ' * may_be_zero}a positive, finite {symbol}."
        raise InvalidProblem(key, f"label {span.name} has {symbol} = {kappa}", fix)
    return span


def as_materials(value: Any, key: str = "materials") -> Materials | None:
    """Also for another key that may be a table by label."""
    if value is None:
        return None
    given = [span_of(*entry, key) for entry in as_mapping(key, value, _EXAMPLE).items()]
    conducts = any(span.kappa for span in given)
    if not conducts or len(given) > 255:
        cause = "lists over 255 labels" if conducts else "lists no label that conducts"
        raise InvalidProblem(key, cause, f"Give from 1 to 255 labels, or ranges of them, a {_SYMBOLS[key]} above 0.")
    for one, other in pairwise(sorted(set(given))):
        if other.low <= one.high:
            cause = f"label {other.low} is both in {one.name} and in {other.name}"
            raise InvalidProblem(key, cause, "List each label once. A range includes both of its ends.")
    return {span.name: span.kappa for span in given}


def as_labels(value: Any) -> Array:
    """Those of `materials`."""
    if not (labels := as_real("conductivity", value)).ndim:
        raise InvalidProblem("materials", "is given, but conductivity is no array", "Put the labels in conductivity.")
    return _whole("conductivity", labels, "With materials, give whole numbers; without, give κ itself.")


def as_numbering(key: str, value: Any) -> Array | None:
    """A field that numbers some parts of the grid from 1, and is 0 elsewhere."""
    if value is None:
        return None
    labels = _whole(key, as_real(key, value), fix := "Give whole numbers from 1 on, and 0 for none.")
    if labels.dtype.kind == "i" and labels.min(initial=0) < 0:
        at = first_index(labels < 0)
        raise InvalidProblem(key, f"holds {labels[at]} at {list(at)}", fix)
    return labels


def _whole(key: str, labels: Array, fix: str) -> Array:
    """In the smallest type that holds them."""
    require_grid(key, labels)
    if labels.dtype in (np.uint8, np.bool_):
        return np.ascontiguousarray(labels, np.uint8)
    if labels.dtype.kind == "f" or labels.dtype == np.uint64:
        bad = ~((np.abs(labels) < np.float64(2**63)) & (labels == np.rint(labels)))
        if bad.any():
            at = first_index(bad)
            raise InvalidProblem(key, f"holds {labels[at]} at {list(at)}, which is not a label", fix)
    low, high = int(labels.min(initial=0)), int(labels.max(initial=0))
    return np.ascontiguousarray(labels, next(t for t in _TYPES if np.iinfo(t).min <= low and high <= np.iinfo(t).max))


def table_of(materials: Materials) -> Array:
    """κ for each of the labels 0 to 255. Those not listed insulate."""
    table = np.zeros(256)
    for low, high, kappa in spans(materials):
        table[max(low, 0) : max(high + 1, 0)] = kappa
    return table


def as_bytes(labels: Array, materials: Materials) -> tuple[Array, Array]:
    """A byte for each node, and a table of 256 that gives its κ."""
    if labels.dtype == np.uint8:
        return labels, table_of(materials)
    entries, table = np.zeros(labels.shape, np.uint8), np.zeros(256)
    for entry, span in enumerate(spans(materials), 1):
        entries[span.holds(labels)], table[entry] = entry, span.kappa
    return entries, table


def conductivity_of(labels: Array, materials: Materials) -> Array:
    entries, table = as_bytes(labels, materials)
    return np.asarray(table[entries])


def insulating(labels: Array, materials: Materials) -> Mask:
    conducting = [span for span in spans(materials) if span.kappa]
    if len(conducting) > 8 and labels.dtype == np.uint8:  # a comparison is many times quicker than a look-up
        return (table_of(materials) == 0)[labels]
    found = conducting[0].holds(labels) if conducting else np.zeros(labels.shape, bool)
    for span in conducting[1:]:
        found |= span.holds(labels)
    return np.logical_not(found, found)


def sample_of(labels: Array) -> Array:
    """The distinct labels among some 50,000 entries. The step is odd, so as not to follow a power of two."""
    return np.unique(labels.ravel()[:: max(1, labels.size // 50_000) | 1])


def absent(labels: Array, materials: Materials) -> list[Span]:
    """The entries of `materials` that match no label."""
    seen = sample_of(labels)
    return [span for span in spans(materials) if not (span.holds(seen).any() or span.holds(labels).any())]
