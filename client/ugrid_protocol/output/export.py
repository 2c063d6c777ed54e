"""Solutions as files."""

import csv
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..arrays import Array
from ..errors import InvalidProblem, printable, require_extra
from ..outcome import Outcome
from ..place import Place
from .pictures import heat_map, middle_plane
from .vtk import write_pvd, write_vti

RECORDS = {".npz", ".mat"}  # which hold whatever a result has
SERIES = {".gif", ".pvd"}  # which hold its snapshots


def csv_rows(values: Array) -> bytes:
    """The shortest digits that read back to the same float64."""
    return "".join(",".join(map(repr, row.tolist())) + "\n" for row in values).encode()


def _variable(name: str) -> str:
    """MATLAB takes only letters, digits and underscores in a name."""
    return name.replace("-", "_low").replace("+", "_high")


def _record(result: Outcome) -> dict[str, Any]:
    keys = ("spacing", "residual_history", "relative_residual", "converged", "iterations", "method")
    error = np.nan if result.error_estimate is None else result.error_estimate
    flows: dict[str, Any] = {_variable(f"flow_{name}"): flow for name, flow in (result.flows or {}).items()}
    flows |= {_variable(f"flow_history_{name}"): each for name, each in (result.flow_history or {}).items()}
    arrays = {name: result.need(name) for name in result.arrays}
    arrays |= {key: each for key in ("probes", "probe_points", "times") if (each := getattr(result, key)) is not None}
    if terminals := result.terminals:
        arrays["terminal_labels"] = np.array([*terminals])
        courses = result.terminal_history or {}
        for part in ("value", "flow"):
            arrays[f"terminal_{part}s"] = np.array([each[part] for each in terminals.values()])
            arrays |= (
                {f"terminal_history_{part}s": np.transpose([each[part] for each in courses.values()])}
                if courses
                else {}
            )
    if figures := result.permeability:
        found = figures if isinstance(figures, list) else [figures]
        arrays |= {name: np.squeeze([each[name] for each in found]) for name in ("axis", "permeability", "porosity")}
    if matrix := result.terminal_matrix:
        arrays |= {"conductance": matrix.conductance, "resistance": matrix.resistance}
    return arrays | {key: getattr(result, key) for key in keys} | {"error_estimate": error} | flows


def _csv(result: Outcome, file: IO[bytes]) -> None:
    file.writelines(csv_rows(row[None]) for row in result.solution)


def _mat(result: Outcome, file: IO[bytes]) -> None:
    from scipy.io import savemat

    savemat(file, _record(result))


def _tiff(result: Outcome, file: IO[bytes]) -> None:
    import tifffile

    tifffile.imwrite(file, result.solution, photometric="minisblack")


def _geotiff(result: Outcome, path: Path, place: Place) -> None:
    """Walls are its no-data."""
    rasterio, (rows, columns) = require_extra("rasterio", "files", "A TIFF that keeps a map's place"), result.shape
    where = {"crs": place.crs, "transform": rasterio.Affine(*place.transform), "nodata": np.nan}
    with rasterio.open(path.resolve(), "w", "GTiff", columns, rows, 1, dtype="float64", **where) as file:
        file.write(result.masked().filled(np.nan), 1)


WRITERS: dict[str, Callable[[Outcome, IO[bytes]], Any]] = {
    ".npy": lambda result, file: np.save(file, result.solution),
    ".npz": lambda result, file: np.savez(file, **_record(result)),
    ".csv": _csv,
    ".mat": _mat,
    ".png": lambda result, file: file.write(heat_map(middle_plane(result.masked()))),
    ".tif": _tiff,
    ".tiff": _tiff,
    ".vti": write_vti,
}


def check_output(path: Path, dimensions: int = 2) -> None:
    """Refuses a path that `save` would refuse, so that a caller can ask before solving."""
    if path.suffix.lower() not in (suffixes := [*WRITERS, *sorted(SERIES)]):
        raise InvalidProblem("output", f"cannot write '{printable(path.name)}'", f"End it in {', '.join(suffixes)}.")
    if path.suffix.lower() == ".gif":
        require_extra("matplotlib", "plot", "An animation")
    if dimensions == 3 and path.suffix.lower() == ".csv":
        raise InvalidProblem("output", "a table cannot hold a volume", "End it in .vti, .tif, .npy, .npz or .mat.")
    if not path.parent.is_dir():
        raise InvalidProblem("output", f"the folder {printable(str(path.parent), 200)} is missing", "Create it.")


def save(result: Outcome, path: str | PathLike[str], place: Place | None = None) -> None:
    check_output(path := Path(path), len(result.shape))
    if (suffix := path.suffix.lower()) not in RECORDS:
        result.need("snapshots" if suffix in SERIES else "solution")
    if suffix == ".gif":
        from .animation import write_gif

        write_gif(result, path)
    elif place and suffix in (".tif", ".tiff") and len(result.shape) == 2:
        _geotiff(result, path, place)
    elif suffix == ".pvd":
        write_pvd(result, path)
    else:
        with path.open("wb") as file:
            WRITERS[suffix](result, file)


def save_history(result: Outcome, path: Path) -> None:
    """As CSV, with a heading."""
    columns = result.history()
    _write_table(path, [columns, *np.transpose([*columns.values()]).tolist()])


def save_matrix(result: Outcome, name: str, path: Path) -> None:
    """As CSV, with the labels in its first row and column."""
    matrix = result.terminal_matrix
    assert matrix
    rows = ([label, *row] for label, row in zip(matrix.labels, matrix[name].tolist(), strict=True))
    _write_table(path, [["terminal", *matrix.labels], *rows])


def _write_table(path: Path, rows: list[Any]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)
