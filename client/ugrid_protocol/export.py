"""Solutions as files."""

import base64
import io
import struct
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import IO, Any

import numpy as np

from .arrays import Array
from .codecs.frames import raw
from .errors import InvalidProblem, printable
from .result import Result

# Nine evenly spaced colours of viridis (public domain).
_COLOURS = "440154 472d7b 3b528b 2c728e 21918c 28ae80 5ec962 addc30 fde725"


def heat_map(values: Array) -> bytes:
    """A PNG with one pixel a node and row 0 on top, from dark (lowest) to yellow (highest)."""
    from PIL import Image

    low, span = values.min(), np.ptp(values) or 1.0
    image = Image.fromarray(np.rint((values - low) / span * 255).astype(np.uint8))
    anchors = np.frombuffer(bytes.fromhex(_COLOURS), np.uint8).reshape(-1, 3)
    ramps = [np.interp(np.arange(256), np.linspace(0, 255, len(anchors)), channel) for channel in anchors.T]
    image.putpalette(np.rint(np.stack(ramps, 1)).astype(np.uint8).tobytes())
    image.save(file := io.BytesIO(), "png", compress_level=3)
    return file.getvalue()


def csv_rows(values: Array) -> bytes:
    """The shortest digits that read back to the same float64."""
    return "".join(",".join(map(repr, row.tolist())) + "\n" for row in values).encode()


def _record(result: Result) -> dict[str, Any]:
    keys = (
        "solution",
        "spacing",
        "residual_history",
        "relative_residual",
        "converged",
        "iterations",
        "method",
    )
    error = np.nan if result.error_estimate is None else result.error_estimate
    return {key: getattr(result, key) for key in keys} | {"error_estimate": error}


def _csv(result: Result, file: IO[bytes]) -> None:
    file.writelines(csv_rows(row[None]) for row in result.solution)


def _mat(result: Result, file: IO[bytes]) -> None:
    from scipy.io import savemat

    savemat(file, _record(result))


def _vti(result: Result, file: IO[bytes]) -> None:
    (rows, columns), (dy, dx) = result.shape, result.spacing
    extent = f"0 {columns - 1} 0 {rows - 1} 0 0"
    file.write(
        '<?xml version="1.0"?>\n'
        '<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n'
        f'<ImageData WholeExtent="{extent}" Origin="0 0 0" Spacing="{dx!r} {dy!r} {dx!r}">\n'
        f'<Piece Extent="{extent}"><PointData Scalars="u">\n'
        '<DataArray type="Float64" Name="u" format="binary">'.encode()
    )
    file.write(base64.b64encode(struct.pack("<Q", result.solution.nbytes) + raw(result.solution)))
    file.write(b"</DataArray>\n</PointData></Piece>\n</ImageData>\n</VTKFile>\n")


WRITERS: dict[str, Callable[[Result, IO[bytes]], Any]] = {
    ".npy": lambda result, file: np.save(file, result.solution),
    ".npz": lambda result, file: np.savez(file, **_record(result)),
    ".csv": _csv,
    ".mat": _mat,
    ".png": lambda result, file: file.write(heat_map(result.solution)),
    ".vti": _vti,
}


def check_output(path: Path) -> None:
    """Refuses a path that `save` would refuse, so that a caller can ask before solving."""
    if path.suffix.lower() not in WRITERS:
        raise InvalidProblem("output", f"cannot write '{printable(path.name)}'", f"End it in {', '.join(WRITERS)}.")
    if not path.parent.is_dir():
        raise InvalidProblem("output", f"the folder {printable(str(path.parent), 200)} is missing", "Create it.")


def save(result: Result, path: str | PathLike[str]) -> None:
    check_output(path := Path(path))
    with path.open("wb") as file:
        WRITERS[path.suffix.lower()](result, file)
