"""What a decoder may allocate."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import MAX_NODES, MAX_VOXELS
from ..errors import InvalidProblem, TooLarge
from ..grid import Shape, as_shape, check_size, face_axis

Buffer = bytes | bytearray | memoryview

DTYPES = ("bool", *(f"{kind}{bits}" for kind in ("int", "uint") for bits in (8, 16, 32, 64)))
DTYPES += ("float16", "float32", "float64")


@dataclass
class Limits:
    """One request's limits. `on_allocate` hears of every allocation first, and may raise."""

    max_nodes: int = MAX_NODES
    max_bytes: int = 2**30
    on_allocate: Callable[[int], None] | None = None
    allocated: int = 0
    max_voxels: int = MAX_VOXELS
    max_header: int = 2**23  # bytes, of a frame

    @classmethod
    def trusting(cls) -> "Limits":
        """For what the service itself has written."""
        return cls(max_voxels=2**31, max_header=2**32)

    def allocate(self, key: str, size: int) -> None:
        self.allocated += size
        if self.allocated > self.max_bytes:
            raise TooLarge(
                key,
                f"the request unpacks to more than the limit of {self.max_bytes:,} bytes",
                "Send float32 arrays, numbers for constant fields, or a coarser grid.",
            )
        if self.on_allocate:
            self.on_allocate(size)

    def check_size(self, key: str, shape: Shape) -> None:
        """The limits are on the grid, and an array on faces is one entry longer than that."""
        longer = face_axis(key, len(shape))
        grid = tuple(n - (axis == longer and n > 1) for axis, n in enumerate(shape))
        check_size(key, grid, self.max_nodes, self.max_voxels, least=1)

    def layout(self, key: str, dtype: Any, shape: Any) -> tuple[np.dtype[Any], Shape, int]:
        """Checks an array's declared type and shape. Returns them, with its size in bytes."""
        if not isinstance(dtype, str) or dtype not in DTYPES:
            raise InvalidProblem(key, "has no usable dtype", f"Use one of: {', '.join(DTYPES)}.")
        if key.endswith("snapshots") and isinstance(shape, list) and len(shape) > 2 and type(shape[0]) is int:
            kind, grid, size = self.layout("solution", dtype, shape[1:])
            return kind, (count := max(shape[0], 1), *grid), count * size
        try:
            line = "sides." in key and isinstance(shape, list) and len(shape) == 1  # a side of a 2D grid
            checked = (as_shape([*shape, 1]) or ())[:1] if line else as_shape(shape)
        except ValueError:
            checked = None
        if checked is None:
            raise InvalidProblem(key, "has no usable shape", "Give it as [ny, nx] or [nz, ny, nx].")
        self.check_size(key, checked)
        return np.dtype(dtype).newbyteorder("<"), checked, math.prod(checked) * np.dtype(dtype).itemsize


def wrong_length(key: str, found: int, expected: int) -> InvalidProblem:
    return InvalidProblem(
        key,
        f"holds {found:,} bytes, but its dtype and shape need {expected:,}",
        "Correct the dtype or the shape.",
    )


def repeated(key: str) -> InvalidProblem:
    return InvalidProblem(key, "is given twice", "Keep one.")
