"""What the files of one problem say about its grid: a cell's size, cells with no data, and where it lies on a map."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from ugrid_protocol import InvalidProblem, Poisson, Problem
from ugrid_protocol.arrays import Array, Mask, as_mask, as_real
from ugrid_protocol.place import Place

from .labels import label_called
from .loaded import Loaded

FROM_FILE = "file"
POINTS_IN = ("grid", "map")


def spacing_in(files: Iterable[Loaded]) -> tuple[float, ...]:
    """For a `spacing` that is FROM_FILE."""
    found = [(loaded.spacing, loaded.unit) for loaded in files if loaded.spacing]
    if not found or any(unit != found[0][1] or not np.allclose(h, found[0][0], 1e-4, 0) for h, unit in found):
        cause = "is to come from the files, but they " + ("differ in it" if found else "give none")
        raise InvalidProblem("spacing", cause, "Give it as numbers.")
    return found[0][0]


def place_of(files: Iterable[Loaded]) -> Place | None:
    maps = [loaded for loaded in files if loaded.place]
    for other in maps[1:]:
        assert maps[0].place and other.place
        if np.abs(maps[0].place.in_cells(np.array([other.place.transform[2::3]]))).max() > 0.5:
            raise InvalidProblem("files", "lie at different places on the map", "Cut them to the same cells.")
    return maps[0].place if maps else None


def take_out_no_data(loaded: Loaded) -> Mask | None:
    """Returns where it was. Those entries get 0, and have to become walls."""
    if loaded.values.dtype.kind != "f" or not (missing := np.isnan(loaded.values)).any():
        return None
    loaded.values = np.where(missing, 0, loaded.values)
    loaded.notes.append("those are walls")
    return np.asarray(missing)


class Points:
    """Turns points on a map into a grid's own coordinates, whose y runs down from row 0."""

    def __init__(
        self, place: Place, shape: tuple[int, ...], spacing: tuple[float, ...], cells: bool, given_in: Any
    ) -> None:
        self.place, self.given_in, self.margin = place, given_in, 0 if cells else 0.5
        self.counts, self.steps = np.array(shape[::-1]), np.array(spacing[::-1])

    def on_grid(self, key: str, points: Any, doubts: list[str]) -> Any:
        """Unless `given_in` says which they are, they are the map's only if they lie on it and cannot be the grid's."""
        given: Array = np.atleast_2d(as_real(key, points)).astype(np.float64)
        if self.given_in == "grid" or given.shape[1:] != (2,) or len(self.counts) != 2:
            return points
        in_cells = self.place.in_cells(given)
        is_on_map, is_on_grid = (((each >= 0) & (each <= self.counts)).all() for each in (in_cells, given / self.steps))
        if self.given_in is None and is_on_map and is_on_grid:
            doubts.append(f"{key} may lie on the map, but are taken with y down from row 0; --points-in says which")
        if self.given_in is None and (is_on_grid or not is_on_map):
            return points
        if not is_on_map:
            raise InvalidProblem(key, "has a point that lies off the map", "Give x and y in the map's own coordinates.")
        return (in_cells - self.margin).clip(0, self.counts - 2 * self.margin) * self.steps


def take_from_files(
    values: dict[str, Any], found: dict[str, Loaded], no_data: str | None, points_in: str | None
) -> None:
    """The keys that depend on what the files hold."""
    if isinstance(values.get("spacing"), str) and values["spacing"] == FROM_FILE:
        values["spacing"] = spacing_in(found.values())
    for key, loaded in found.items() if no_data else ():
        if (missing := take_out_no_data(loaded)) is not None:
            values[key] = loaded.values
            if key != "terminals":  # where no data is no terminal
                if (walls := values.get("wall_mask")) is not None and np.shape(walls) == missing.shape:
                    missing = missing | np.asarray(as_mask("wall_mask", walls))
                values["wall_mask"] = missing
    _warn_of_mirrored(found)
    for key in ("materials", "capacity") if (labels := found.get("conductivity")) else ():
        if isinstance(values.get(key), dict) and labels:
            values[key] = {label_called(key, name, labels): each for name, each in values[key].items()}
    if not (place := place_of(found.values())):
        if points_in == "map":
            raise InvalidProblem("points_in", "is map, but no file says where it lies", "Give a GeoTIFF or .asc file.")
        return
    loaded = next(each for each in found.values() if each.place)
    spacing = Poisson(shape=(3, 3), spacing=values.get("spacing", 1)).spacing
    points = Points(place, loaded.values.shape, spacing, values.get("sides") is not None, points_in)
    if values.get("probes") is not None:
        values["probes"] = points.on_grid("probes", values["probes"], loaded.warnings)
    if isinstance(terminals := values.get("terminals"), dict) and set(terminals) == {"points"}:
        values["terminals"] = {"points": points.on_grid("terminals", terminals["points"], loaded.warnings)}


def _warn_of_mirrored(found: dict[str, Loaded]) -> None:
    rises = {key: each.place.transform[4] > 0 if each.place else each.y_rises for key, each in found.items()}
    if falling := [key for key, rising in rises.items() if rising is False]:
        for key in (key for key, rising in rises.items() if rising):
            found[key].warnings.append(f"its y rises from row to row, but that of {falling[0]} falls; flip one of them")


@contextmanager
def explaining_no_data(found: Mapping[str, Loaded]) -> Iterator[None]:
    try:
        yield
    except InvalidProblem as error:
        if error.key not in found or "holds nan" not in error.cause:
            raise
        fix = f'{error.fix} If the file\'s no-data means a wall, give --no-data wall, or no_data = "wall".'
        raise InvalidProblem(error.key, error.cause, fix) from None


def warn_of_spacing(loaded: Loaded, problem: Problem) -> None:
    if loaded.spacing and not np.allclose(loaded.spacing, problem.spacing, rtol=0.01, atol=0):
        theirs, ours = (" ".join(f"{h:g}" for h in steps) for steps in (loaded.spacing, problem.spacing))
        loaded.warnings.append(
            f"its own spacing is {theirs}, but the problem's is {ours}; a spacing of file takes the file's"
        )
