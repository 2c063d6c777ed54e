"""Solutions as files."""

import base64
import struct
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..arrays import Array
from ..codecs.frames import raw
from ..errors import InvalidProblem, printable
from ..outcome import Outcome
from .pictures import heat_map, middle_plane


def csv_rows(values: Array) -> bytes:
    """The shortest digits that read back to the same float64."""
    return "".join(",".join(map(repr, row.tolist())) + "\n" for row in values).encode()


def _record(result: Outcome) -> dict[str, Any]:
    keys = ("spacing", "residual_history", "relative_residual", "converged", "iterations", "method")
    error = np.nan if result.error_estimate is None else result.error_estimate
    # MATLAB takes only letters, digits and underscores in a name.
    flows = {f"flow_{k.replace('-', '_low').replace('+', '_high')}": v for k, v in (result.flows or {}).items()}
    arrays = {name: result.need(name) for name in result.arrays}
    arrays |= {} if result.probes is None else {"probes": result.probes}
    return arrays | {key: getattr(result, key) for key in keys} | {"error_estimate": error} | flows


def _csv(result: Outcome, file: IO[bytes]) -> None:
    file.writelines(csv_rows(row[None]) for row in result.solution)


def _mat(result: Outcome, file: IO[bytes]) -> None:
    from scipy.io import savemat

    savemat(file, _record(result))


def _tiff(result: Outcome, file: IO[bytes]) -> None:
    import tifffile

    tifffile.imwrite(file, result.solution, photometric="minisblack")


def _vti(result: Outcome, file: IO[bytes]) -> None:
    """Values are point data. On a grid of cells, the points are the cells' centres."""
    sizes, steps = (*result.shape[::-1], 1)[:3], (*result.spacing[::-1], result.spacing[-1])[:3]
    extent = " ".join(f"0 {n - 1}" for n in sizes)
    origin = " ".join(repr(h / 2) if result.cells and k < len(result.shape) else "0" for k, h in enumerate(steps))
    file.write(
        '<?xml version="1.0"?>\n'
        '<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n'
        f'<ImageData WholeExtent="{extent}" Origin="{origin}" Spacing="{" ".join(map(repr, steps))}">\n'
        f'<Piece Extent="{extent}"><PointData Scalars="u">\n'.encode()
    )

    def write(name: str, kind: str, values: Array, components: int = 1) -> None:
        file.write(
            f'<DataArray type="{kind}" Name="{name}" NumberOfComponents="{components}" format="binary">'.encode()
        )
        data, piece = raw(values), 3 * 2**20
        file.write(base64.b64encode(struct.pack("<Q", len(data)) + data[:1]))  # nine bytes, so that nothing is padded
        file.writelines(base64.b64encode(data[start : start + piece]) for start in range(1, len(data), piece))
        file.write(b"</DataArray>\n")

    write("u", "Float64", result.solution)
    if result.flux_x is not None:
        depth = np.zeros(result.shape) if result.flux_z is None else result.flux_z
        write("flux", "Float64", np.stack([result.flux_x, result.flux_y, depth], -1), 3)
    if result.wall_mask is not None:
        write("wall", "UInt8", result.wall_mask)
    file.write(b"</PointData></Piece>\n</ImageData>\n</VTKFile>\n")


WRITERS: dict[str, Callable[[Outcome, IO[bytes]], Any]] = {
    ".npy": lambda result, file: np.save(file, result.solution),
    ".npz": lambda result, file: np.savez(file, **_record(result)),
    ".csv": _csv,
    ".mat": _mat,
    ".png": lambda result, file: file.write(heat_map(middle_plane(result.masked()))),
    ".tif": _tiff,
    ".tiff": _tiff,
    ".vti": _vti,
}


def check_output(path: Path, dimensions: int = 2) -> None:
    """Refuses a path that `save` would refuse, so that a caller can ask before solving."""
    if path.suffix.lower() not in WRITERS:
        raise InvalidProblem("output", f"cannot write '{printable(path.name)}'", f"End it in {', '.join(WRITERS)}.")
    if dimensions == 3 and path.suffix.lower() == ".csv":
        raise InvalidProblem("output", "a table cannot hold a volume", "End it in .vti, .tif, .npy, .npz or .mat.")
    if not path.parent.is_dir():
        raise InvalidProblem("output", f"the folder {printable(str(path.parent), 200)} is missing", "Create it.")


def save(result: Outcome, path: str | PathLike[str]) -> None:
    check_output(path := Path(path), len(result.shape))
    if path.suffix.lower() not in (".npz", ".mat"):
        result.need("solution")
    with path.open("wb") as file:
        WRITERS[path.suffix.lower()](result, file)
