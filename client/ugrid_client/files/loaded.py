"""What every reader takes and gives."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ugrid_protocol.arrays import MAX_VOXELS, Array, not_a_grid
from ugrid_protocol.errors import InvalidProblem, printable
from ugrid_protocol.grid import axis_names, check_size, times
from ugrid_protocol.place import Place

from .text import bad_file
from .units import METRES, unit_called

# The most voxels that a file may unpack to. Whether so many can be solved is for the solver to say.
MOST_VOXELS = 8 * MAX_VOXELS
_RANGE = re.compile(r"\s*(\d{0,9})\s*:\s*(\d{0,9})\s*", re.ASCII)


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
    crop: str | None = None  # the part that is wanted, as in "0:100,:,50:150"
    threshold: str | float | None = None  # "otsu", or the values that part a grey scan's labels
    most_voxels: int = MOST_VOXELS
    on_size: Callable[[int], object] | None = None  # hears how many entries are about to be unpacked, and may refuse


@dataclass
class Loaded:
    """An array as it is in its file, and what there is to say about it."""

    values: Array
    spacing: tuple[float, ...] | None = None  # if the file gives it
    notes: list[str] = field(default_factory=list)  # how it was read
    warnings: list[str] = field(default_factory=list)  # where that may not be what was meant
    is_picture: bool = False
    stored: Array | None = None  # a picture's own whole numbers, if `values` is its brightness
    unit: str | None = None  # of the spacing, if the file gives a known one
    place: Place | None = None  # of a map
    colours: dict[int, str] | None = None  # "#rrggbb" for each label of a coloured picture
    grey: Array | None = None  # the values that `thresholds` made labels of
    thresholds: tuple[float, ...] = ()
    # For the readers among themselves:
    part: tuple[slice, ...] | None = None  # of the file's array, if the reader has taken `Options.crop` into account
    is_rgb: bool = False  # whether the values are colours, as 0xRRGGBB
    palette: Array | None = None  # the colour of each value, likewise, if the values are indices
    white_is_zero: bool = False  # whether a viewer shows the values inverted
    is_shown_otherwise: bool = False  # whether it does that, or shows them through a TIFF's table of colours
    y_rises: bool | None = None  # from row to row, if the file has coordinates

    def sized(self, steps: Sequence[float | None], units: Sequence[object] = (None,)) -> "Loaded":
        """Takes a voxel's size along the last axes, each in its unit, or all in one. None is a missing size."""
        count = self.values.ndim
        steps, names = [None, *steps][-count:], [*map(unit_called, units)] * count
        steps, names = [step if step and 0 < step < math.inf else None for step in steps], names[-count:]
        if all(name for name, step in zip(names, steps, strict=True) if step) and names[-1]:
            self.unit = names[-1]
            steps = [
                step and step * (METRES[name or ""] / METRES[self.unit])
                for step, name in zip(steps, names, strict=True)
            ]
        if count == 3 and not steps[0] and steps[1] and steps[2] and math.isclose(steps[1], steps[2], rel_tol=1e-4):
            self.warnings.append("it gives no slice thickness, so its voxels are taken as cubes; else give --spacing")
            steps[0] = steps[2]
        if all(steps):
            self.spacing = tuple(float(step or 0) for step in steps)
        else:
            self.unit = None
            self.warnings += ["it gives a size along some axes only, which is not used"] * any(steps)
        return self

    def filled(self) -> "Loaded":
        """With NaN wherever a library has masked its values."""
        missing, self.values = np.ma.getmaskarray(self.values), np.ma.getdata(self.values)
        if missing.any():
            self.values = np.where(missing, np.nan, self.values)
            self.notes.append(f"{np.count_nonzero(missing):,} no-data value(s) are NaN")
        return self

    def without(self, marks: list[Any]) -> "Loaded":
        """With NaN wherever a value marks missing data."""
        for mark in marks:
            with np.errstate(over="ignore"):
                missing = self.values == (self.values.dtype.type(mark) if self.values.dtype.kind == "f" else mark)
            if missing.any():
                self.values = np.where(missing, np.nan, self.values)
                self.notes.append(f"{np.count_nonzero(missing):,} no-data value(s) of {mark:g} are NaN")
        return self

    def along(self, coordinates: list[Array | None], units: Sequence[object] = (None,)) -> "Loaded":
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
                self.y_rises = bool(step > 0) if name == "y" else self.y_rises
        return self.sized(steps, units) if len(steps) == len(coordinates) else self


def require_room(path: Path, shape: tuple[int, ...], options: Options | None = None) -> None:
    """Call it before anything is unpacked."""
    name, options = printable(str(path), 200), options or Options()
    if len(shape) not in (2, 3):
        raise not_a_grid(name, len(shape))
    try:
        check_size(name, shape, max_voxels=options.most_voxels, least=1)
    except InvalidProblem as error:
        is_ours = options.most_voxels == MOST_VOXELS and min(shape)
        fix = "Read a part of it, with --crop." if is_ours else error.fix
        raise InvalidProblem(error.key, error.cause, fix) from None
    if options.on_size:
        options.on_size(math.prod(shape))


def part_of(path: Path, shape: tuple[int, ...], options: Options) -> tuple[slice, ...]:
    """The index of what is wanted of a grid, which has to be within the limits."""
    part = tuple(slice(0, n) for n in shape)
    if options.crop is not None and len(shape) in (2, 3):
        ranges = [_RANGE.fullmatch(each) for each in options.crop.split(",")]
        fix = f"Give begin:end or a lone : for each of {', '.join(axis_names(len(shape)))}, within {times(shape)}."
        part = tuple(
            slice(int(each[1] or 0), int(each[2] or n)) for each, n in zip(ranges, shape, strict=False) if each
        )
        if not len(part) == len(ranges) == len(shape) or not all(
            p.start < p.stop <= n for p, n in zip(part, shape, strict=True)
        ):
            raise InvalidProblem("crop", f"'{printable(options.crop)}' is no part of {printable(path.name)}", fix)
    require_room(path, tuple(each.stop - each.start for each in part), options)
    return part


def read_part(path: Path, source: Any, options: Options) -> Loaded:
    """From anything that has a shape and reads only what is indexed."""
    part = part_of(path, shape := squeezed(source.shape), options)
    return Loaded(source[(*[0] * (len(source.shape) - len(shape)), *part)], part=part)


def squeezed(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Without leading axes of length 1, such as a single time step's."""
    return squeezed(shape[1:]) if len(shape) > 2 and shape[0] == 1 else shape


def pick(path: Path, shapes: dict[str, tuple[int, ...]], variable: str | None) -> str:
    """The name of the array that is meant, among those of a file."""
    if variable is not None and variable.lstrip("/") in shapes:
        return variable.lstrip("/")
    grids = [name for name, shape in shapes.items() if len(squeezed(shape)) in (2, 3)]
    grids = [name for name in grids if min(squeezed(shapes[name])) > 2] or grids  # not the bounds of coordinates
    if variable is None and (len(grids) == 1 or len(shapes) == 1):
        return (grids or list(shapes))[0]
    cause = f"has no array '{printable(variable)}'" if variable else f"holds {len(grids)} grids"
    names = printable(", ".join(grids or shapes), 200)
    raise bad_file(path, cause, f"Pick one as FILE:NAME (`variable` in Python), from: {names}.")
