"""A problem reads the caller's memory, which may change while something that was made from it is still in use."""

from typing import Any

from ugrid_protocol import Problem
from ugrid_protocol.arrays import Array


class Copies:
    def __init__(self) -> None:
        # Each original is held beside its copy, so that no other array can come to lie at its address.
        self._made: dict[tuple[Any, ...], tuple[Array, Array]] = {}

    def detached(self, problem: Problem) -> Problem:
        """The same problem with read-only grids of its own. Validation has already copied the arrays within `sides`."""
        grids = {key: self._copy(array) for key, array in problem.arrays().items() if "." not in key}
        return problem.model_copy(update=grids)

    def _copy(self, array: Array) -> Array:
        """Memory that serves several keys or several problems is copied once."""
        place = array.ctypes.data, array.shape, array.strides, array.dtype
        if place not in self._made:
            self._made[place] = array, array.copy()
            self._made[place][1].flags.writeable = False
        return self._made[place][1]
