"""What every reader takes and gives."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ugrid_protocol.arrays import MAX_VOXELS, Array, not_a_grid
from ugrid_protocol.errors import printable
from ugrid_protocol.grid import axis_names, check_size

from .text import bad_file

# The most voxels that a file may unpack to. Whether so many can be solved is for the solver to say.
MOST_VOXELS = 8 * MAX_VOXELS


@dataclass(frozen=True)
class Options:
    """The answers to what a file may leave open."""

    variable: str | None = None  # which array, column or sheet of several
    decimal: str | None = None  # "." or ","
    header: bool | None = None  # whether a table's first row of numbers is a heading
    index: bool | None = None  # whether its first column holds row numbers or coordinates
    points: bool | None = None  # whether it lists one node a line
    shape: tuple[int, ...] | None = None
    raw: bool = False  # whether a picture's pixels keep their stored values, in place of 0 to 1
    dtype: str | None = None  # of a file of raw bytes


@dataclass
class Loaded:
    """An array as it is in its file, and what there is to say about it."""

    values: Array
    spacing: tuple[float, ...] | None = None  # if the file gives it
    notes: list[str] = field(default_factory=list)  # how it was read
    warnings: list[str] = field(default_factory=list)  # where that may not be what was meant
    is_picture: bool = False
    stored: Array | None = None  # a picture's own whole numbers, if `values` is its brightness

    def without(self, marks: list[Any]) -> "Loaded":
        """With NaN wherever a value marks missing data."""
        for mark in marks:
            with np.errstate(over="ignore"):
                missing = self.values == (self.values.dtype.type(mark) if self.values.dtype.kind == "f" else mark)
            if missing.any():
                self.values = np.where(missing, np.nan, self.values)
                self.notes.append(f"{np.count_nonzero(missing):,} no-data value(s) of {mark:g} are NaN")
        return self

    def along(self, coordinates: list[Array | None]) -> "Loaded":
        """Notes the coordinates along each axis, and takes the spacing from them if they are even."""
        steps = []
        for name, places in zip(axis_names(len(coordinates)), coordinates, strict=True):
            if places is not None and len(places) > 1:
                self.notes.append(f"{name} runs from {places[0]:g} to {places[-1]:g}")
                step = (places[-1] - places[0]) / (len(places) - 1)
                if np.abs(places - places[0] - step * np.arange(len(places))).max() > 0.05 * abs(step):
                    self.warnings.append(
                        f"its {name} coordinates are uneven, but a grid is solved as if they were even"
                    )
                steps.append(float(abs(step)))
        self.spacing = tuple(steps) if len(steps) == len(coordinates) else None
        return self


def require_room(path: Path, shape: tuple[int, ...]) -> None:
    """Call it before anything is unpacked."""
    if len(shape) not in (2, 3):
        raise not_a_grid(printable(str(path), 200), len(shape))
    check_size(printable(str(path), 200), shape, max_voxels=MOST_VOXELS, least=1)


def squeezed(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Without leading axes of length 1, such as a single time step's."""
    return squeezed(shape[1:]) if len(shape) > 2 and shape[0] == 1 else shape


def pick(path: Path, shapes: dict[str, tuple[int, ...]], variable: str | None) -> str:
    """The name of the array that is meant, among those of a file."""
    if variable is not None and variable.lstrip("/") in shapes:
        return variable.lstrip("/")
    grids = [name for name, shape in shapes.items() if len(squeezed(shape)) in (2, 3) and min(squeezed(shape)) > 2]
    if variable is None and (len(grids) == 1 or len(shapes) == 1):
        return (grids or list(shapes))[0]
    cause = f"has no array '{printable(variable)}'" if variable else f"holds {len(grids)} grids"
    names = printable(", ".join(grids or shapes), 200)
    raise bad_file(path, cause, f"Pick one as FILE:NAME (`variable` in Python), from: {names}.")
