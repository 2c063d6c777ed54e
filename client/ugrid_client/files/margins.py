"""A first row or column of a table that holds numbers, but not values: an index, or coordinates."""

from pathlib import Path

import numpy as np

from ugrid_protocol.arrays import Array

from .text import bad_file


def stands_apart(table: Array) -> bool:
    """Whether the first row counts evenly, in a way that the rows under it do not carry on.

    A field that is linear, or smooth up to a ramp along its edge, does carry it on. So does a table of boundary
    values, whose inside is all one filler.
    """
    if len(table) < 4 or table.shape[1] < 3 or not np.isfinite(first := table[0]).all():
        return False
    steps, (one, two, three) = np.diff(first), np.nan_to_num(table[1:4])
    if not steps[0] or np.ptp(steps) > 0.02 * abs(steps[0]) or len(np.unique(table[1:-1, 1:-1])) == 1:
        return False
    jump, usual = np.abs(first - 2 * one + two).max(), np.abs(one - 2 * two + three).max()
    rough = np.abs(np.diff(one[1:], 2)).max(initial=0) > 0.5 * np.ptp(one[1:])
    return bool(rough or jump > 3 * usual + 1e-6 * np.abs(table[:4][np.isfinite(table[:4])]).max())


def is_margin(path: Path, table: Array, axis: int, said: bool | None, shape: tuple[int, ...] | None) -> bool:
    """Whether to leave out the first row (for axis 0) or column. What cannot be told is asked."""
    if said is not None:
        return said
    if shape is not None and len(shape) == 2 and table.shape[axis] - shape[axis] in (0, 1):
        return table.shape[axis] > shape[axis] and (stands_apart(table.T if axis else table) or _is_even(table, axis))
    if not stands_apart(table[1:].T if axis and stands_apart(table[:, 1:]) else table.T if axis else table):
        return False
    line, flag = ("column", "index") if axis else ("row", "header")
    cause = f"its first {line} rises evenly, and may hold numbers or coordinates, or be the first {line} of values"
    raise bad_file(path, cause, f"Say which: --{flag} or --no-{flag} (`{flag}` elsewhere), or give the shape.")


def _is_even(table: Array, axis: int) -> bool:
    steps = np.diff(table[1:, 0] if axis else table[0, 1:])
    return bool(len(steps) and steps[0] and np.ptp(steps) <= 0.02 * abs(steps[0]))
