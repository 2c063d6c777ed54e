"""`numpy.savez` archives. NumPy's own loader trusts the declared shapes, so this one reads them first."""

import io
import math
import tokenize
import warnings
import zipfile
import zlib
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from ..arrays import not_a_grid
from ..errors import InvalidProblem, printable
from ..problem import KEYS, require_known
from ..sides import ARRAY_KEYS
from .limits import Buffer, Limits, repeated, wrong_length

MEDIA_TYPE = "application/x-npz"
_PIECE = 2**20
_LONGEST_JSON = 2**23
_JSON_TEXT = ("sides", "materials", "schedule", "capacity", "terminals", "terminal_conditions", "contact_resistance")
_SHORT = ((), (1,), (2,), (3,), (4,))
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, OverflowError, RuntimeError),
    *(ValueError, TypeError, SyntaxError, LookupError, tokenize.TokenError),
)


class _Reader(io.RawIOBase):
    """A file over a buffer, without the copy that BytesIO makes.

    It refuses long reads: zipfile would otherwise load a directory of millions of entries in one.
    """

    def __init__(self, body: Buffer) -> None:
        self.view, self.position = memoryview(body), 0

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        position = offset + (0, self.position, len(self.view))[whence]
        if position < 0:
            raise OSError("seek before the start")
        self.position = position
        return position

    def read(self, size: int | None = -1) -> bytes:
        piece = self.view[self.position : None if size is None or size < 0 else self.position + size]
        if len(piece) > 2 * _PIECE:
            raise ValueError("a directory or header far too long")
        self.position += len(piece)
        return bytes(piece)


def decode(body: Buffer, limits: Limits) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    key = "body"
    try:
        with zipfile.ZipFile(_Reader(body)) as archive:
            for entry in archive.infolist()[: len(KEYS) + len(ARRAY_KEYS) + 1]:
                require_known(key := entry.filename.removesuffix(".npy"))
                if key in keys:
                    raise repeated(key)
                if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise ValueError("a compression whose output cannot be bounded")
                with archive.open(entry) as member:
                    keys[key] = read_npy(key, member, entry.file_size, limits)
    except InvalidProblem:
        raise
    except _DAMAGE:
        raise InvalidProblem(
            printable(key), "is not valid npz data", "Write it with numpy.savez or numpy.savez_compressed."
        ) from None
    return keys


def read_npy(key: str, file: IO[bytes], length: int, limits: Limits) -> Any:
    """One .npy stream of `length` bytes: an array, or a plain Python value if it is short."""
    if npy.read_magic(file) != (1, 0):  # later versions exist only for huge headers of structured types
        raise ValueError("unexpected npy version")
    with warnings.catch_warnings(action="ignore"):
        shape, fortran, dtype = npy.read_array_header_1_0(file)
    longest = _LONGEST_JSON if key in _JSON_TEXT else 400
    words = (shape in _SHORT if key == "outputs" else not shape) and 0 < dtype.itemsize <= longest
    if dtype.kind not in "biufcUS" or (dtype.kind in "US" and not words):
        cause = "holds pickled objects" if dtype.hasobject else "is not made of numbers"
        fix = "Save it as JSON text" if longest > 400 else "Save a plain numeric array"
        raise InvalidProblem(key, cause, f"{fix}, and leave out keys that are None.")
    if is_array := len(shape) in (2, 3) or (key in ARRAY_KEYS and len(shape) == 1):
        limits.check_size(key, shape)
    elif shape not in _SHORT and not (key == "times" and len(shape) == 1):
        raise not_a_grid(key, len(shape))
    size = math.prod(shape) * dtype.itemsize
    if length - file.tell() != size:
        raise wrong_length(key, length - file.tell(), size)
    limits.allocate(key, size)
    data = np.empty(size, np.uint8)
    for start in range(0, size, _PIECE):
        data.data[start : start + _PIECE] = file.read(min(_PIECE, size - start))
    array = data.view(dtype).reshape(shape, order="F" if fortran else "C")
    if is_array or key == "times":
        return array
    value = array.item() if array.size == 1 else array.tolist()
    return value.decode() if isinstance(value, bytes) else value
