"""An uploaded scan or picture, read as the command would read it, for a page that has no readers of its own."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ugrid_client.files.arrays import read_file, read_mask
from ugrid_client.files.labels import looks_grey
from ugrid_client.files.loaded import Loaded
from ugrid_client.files.segment import Histogram
from ugrid_protocol import InvalidProblem
from ugrid_protocol.arrays import Array
from ugrid_protocol.codecs import Buffer, frames
from ugrid_protocol.errors import printable

from .memory import Reservation
from .settings import ServiceSettings

# None of these can point to another file.
SUFFIXES = (".tif", ".tiff", ".npy", ".png", ".bmp", ".gif", ".jpg", ".jpeg", ".webp")
_BYTES_AN_ENTRY = 16  # at the peak of reading: a float64 and its copy
_BYTES_A_PIXEL = 64  # of a picture, whose colours pass through several forms
_BROWSERS_HAVE = ("uint8", "int16", "uint16", "int32", "float32")


def suffix_of(name: str) -> str:
    if (suffix := Path(name).suffix.lower()) not in SUFFIXES:
        fix = f"Save it as one of {', '.join(SUFFIXES)}; or use the command, which reads more kinds."
        raise InvalidProblem(printable(name), "is not a kind of file that can be uploaded", fix)
    return suffix


def read_upload(
    body: Buffer, name: str, as_mask: bool, settings: ServiceSettings, reservation: Reservation
) -> list[Buffer]:
    """The pieces of a frame, with the array as `values`."""
    suffix, reserved = suffix_of(name), 0

    def reserve(entries: int) -> None:
        nonlocal reserved
        needed = entries * (_BYTES_AN_ENTRY if suffix in SUFFIXES[:3] else _BYTES_A_PIXEL)
        reservation.add(max(needed - reserved, 0))
        reserved = max(needed, reserved)

    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, f"upload{suffix}")).write_bytes(body)
        options: dict[str, Any] = {"most_voxels": settings.max_voxels, "on_size": reserve}
        try:
            loaded = read_mask(path, **options) if as_mask else read_file(path, raw=True, **options)
        except InvalidProblem as error:
            raise type(error)(printable(name), error.cause, error.fix) from None
    values = loaded.values
    if values.dtype.kind == "f" and not np.isfinite(values).all():
        fix = "Fill them in; or use the command, with --no-data wall."
        raise InvalidProblem(printable(name), "has entries with no data", fix)
    if values.dtype.name not in _BROWSERS_HAVE:
        values = values.astype(np.uint8 if values.dtype == np.bool_ else np.float64)
    return frames.encode(_facts(loaded, values), {"values": values})


def _facts(loaded: Loaded, values: Array) -> dict[str, Any]:
    facts = {key: getattr(loaded, key) for key in ("spacing", "unit", "warnings", "colours")}
    if looks_grey(values):
        histogram = Histogram.of(values)
        facts["histogram"] = {"counts": histogram.counts.tolist(), "levels": histogram.levels.tolist()}
        return facts | {"otsu": histogram.otsu(), "two_peaks": histogram.has_two_peaks()}
    labels, counts = np.unique(values, return_counts=True)
    return facts | {"labels": labels[:256].tolist(), "shares": (counts[:256] / values.size).tolist()}
