"""Tables that list one node a line, with its coordinates and its value."""

import itertools
import math
from pathlib import Path

import numpy as np

from ugrid_protocol.arrays import Array, axis_called
from ugrid_protocol.errors import printable

from .loaded import Loaded, Options, require_room
from .text import bad_file


def _on_lattice(places: Array) -> tuple[Array, Array] | None:
    """Each coordinate's index among evenly spaced ones, and those; None if there are no such."""
    if not np.isfinite(places).all():
        return None
    distinct = np.unique(places)
    distinct = distinct[np.diff(distinct, prepend=-np.inf) > 1e-6 * np.ptp(distinct)]
    if len(distinct) == 1:
        return np.zeros(len(places), np.intp), distinct
    gaps = np.diff(distinct)
    count = int(np.rint(gaps / np.median(gaps[gaps < 1.5 * gaps.min()])).sum())
    index = (places - distinct[0]) / np.ptp(distinct) * count
    if count > 2 * len(distinct) or np.abs(index - np.rint(index)).max() > 0.05:
        return None
    return np.rint(index).astype(np.intp), np.linspace(distinct[0], distinct[-1], count + 1)


def _lattice(table: Array, columns: list[int], fullest: float) -> tuple[Array, list[Array]] | None:
    """Each line's flat index, and the coordinates along each axis that has several; `columns` are for x, y and z.

    None unless the lines name different nodes of a lattice, and at least the share `fullest` of them.
    """
    axes = [found for column in columns[::-1] if (found := _on_lattice(table[:, column]))]
    spread = [(index, places) for index, places in axes if len(places) > 1]
    shape = [len(places) for _, places in spread]
    if len(axes) < len(columns) or len(spread) < 2 or len(table) < fullest * math.prod(shape):
        return None
    flat = np.ravel_multi_index([index for index, _ in spread], shape)
    return (flat, [places for _, places in spread]) if len(np.unique(flat)) == len(flat) else None


def _named_columns(names: list[str]) -> list[int]:
    axes = [axis_called(name) for name in names]
    return [axes.index(axis) for axis in "xyz" if axis in axes] if len({*axes} - {""}) > 1 else []


def _unnamed_columns(table: Array, fullest: float) -> list[int]:
    """The first or the last columns, perhaps after one that counts the lines, if they form a lattice."""
    width = table.shape[1]
    for count, start in itertools.product((3, 2), (0, 1, width - 3, width - 2)):
        columns = list(range(start, start + count))
        if count < width and 0 <= start <= width - count and _lattice(table, columns, fullest):
            return columns
    return []


def as_points(path: Path, table: Array, names: list[str], options: Options) -> Loaded | None:
    """The grid that a table lists; None if the table is itself a grid."""
    (lines, width), columns = table.shape, _named_columns(names)
    if options.points is False or (
        options.points is None and not columns and (table.shape == options.shape or width > 8)
    ):
        return None
    if not columns and (options.points or lines > 1.5 * width):
        columns = _unnamed_columns(table, 0.1 if options.points else 1)
    if not columns and not options.points:
        if not (3 <= width <= 4 and lines > 4 * width):
            return None
        cause = (
            f"has {lines} lines of {width} numbers, which may be a narrow grid or a list of points that fill no lattice"
        )
        raise bad_file(path, cause, "Say which: --points or --no-points (`points` elsewhere), or give the shape.")
    if not (columns and (found := _lattice(table, columns, 0.1))):
        cause = "lists one node a line, but they are not the different points of an evenly spaced lattice"
        raise bad_file(path, cause, "Export on a regular grid, or interpolate to one.")
    flat, coordinates = found
    require_room(path, shape := tuple(map(len, coordinates)))
    values = np.full(shape, np.nan)
    values.flat[flat] = table[:, _value_column(path, table, names, columns, options.variable)]
    order = "" if names else f", taken as {', '.join('xyz'[: len(columns)])}"
    loaded = Loaded(values, notes=[f"one node a line{order}"]).along(list(coordinates))
    if len(flat) < values.size:
        loaded.warnings.append(
            f"{values.size - len(flat):,} of its lattice's {values.size:,} points are missing, and are NaN"
        )
    return loaded


def _value_column(path: Path, table: Array, names: list[str], columns: list[int], variable: str | None) -> int:
    """Columns without names go by their numbers, from 1."""
    labels = {
        column: names[column] if names else str(column + 1) for column in range(table.shape[1]) if column not in columns
    }
    if not labels:
        raise bad_file(path, "has coordinates, but no column of values", "Export it again with the field included.")
    if variable is not None:
        chosen = [column for column, label in labels.items() if variable in (label, label.split(" ")[0])]
    else:
        counts = [column for column in labels if np.array_equal(table[:, column] - table[0, column], range(len(table)))]
        chosen = [column for column in labels if len(labels) == 1 or column not in counts[:1] or column > min(columns)]
    if len(chosen) != 1:
        cause = f"has no column '{printable(variable)}'" if variable else f"has {len(chosen)} columns of values"
        raise bad_file(
            path,
            cause,
            f"Pick one as FILE:NAME (`variable` in Python), from: {printable(', '.join(labels.values()), 200)}.",
        )
    return chosen[0]
