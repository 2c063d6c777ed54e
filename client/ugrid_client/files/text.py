"""Text in the encodings that editors and spreadsheets save."""

import gzip
import json
import zlib
from pathlib import Path
from typing import IO

from ugrid_protocol import InvalidProblem
from ugrid_protocol.errors import printable

_MOST_UNZIPPED = 2**29  # bytes, which is 32 for each entry of the largest 2D grid

CUT_SHORT = "ends before all of its data, as after a download that broke off"


def bad_file(path: Path, cause: str, fix: str) -> InvalidProblem:
    return InvalidProblem(printable(str(path), 200), cause, fix)


def opened(path: Path) -> IO[bytes]:
    try:
        return path.open("rb")
    except (OSError, ValueError) as error:
        raise bad_file(path, f"cannot be read ({getattr(error, 'strerror', error)})", "Check the path.") from None


def read_bytes(path: Path) -> bytes:
    with opened(path) as file:
        return file.read()


def _unzipped(path: Path) -> bytes:
    with opened(path) as file:
        try:
            data = gzip.GzipFile(fileobj=file).read(_MOST_UNZIPPED + 1)
        except (OSError, EOFError, zlib.error):
            raise bad_file(path, "is not a whole gzip file", "Compress it again, or give it as it was.") from None
    if len(data) > _MOST_UNZIPPED:
        raise bad_file(path, "unpacks to more text than a grid may have", "Use a coarser grid, or save it as .npy.")
    return data


def read_text(path: Path) -> str:
    """UTF-8, -16 or -32, with or without a byte-order mark, and any line ending.

    Other bytes are taken as Windows-1252. A wrong guess cannot change a number, only a title or a file's name.
    """
    data = _unzipped(path) if path.suffix.lower() == ".gz" else read_bytes(path)
    try:
        text = data.decode(json.detect_encoding(data))
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")
    return text.lstrip("\ufeff").rstrip("\x1a\0").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
