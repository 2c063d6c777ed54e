"""Where a map lies on the Earth."""

from typing import NamedTuple

import numpy as np

from .arrays import Array


class Place(NamedTuple):
    """With the transform (a, b, c, d, e, f), a cell begins at x = a·column + b·row + c, y = d·column + e·row + f."""

    transform: tuple[float, ...]
    crs: str | None = None  # as well-known text

    def _matrix(self) -> Array:
        return np.array([self.transform[:3], self.transform[3:6], (0, 0, 1)], float)

    @property
    def spacing(self) -> tuple[float, float]:
        along_x, along_y = np.hypot(*self._matrix()[:2, :2]).tolist()
        return along_y, along_x

    def from_cell(self, row: int, column: int) -> "Place":
        """That of the part of the map that begins there."""
        matrix = self._matrix()
        matrix[:, 2] = matrix @ (column, row, 1)
        return self._replace(transform=tuple(matrix[:2].ravel().tolist()))

    def in_cells(self, points: Array) -> Array:
        """From [point, x or y] on the map to [point, column or row], counted from the first cell's corner."""
        matrix = self._matrix()
        return np.asarray(np.linalg.solve(matrix[:2, :2], (points - matrix[:2, 2]).T).T)
