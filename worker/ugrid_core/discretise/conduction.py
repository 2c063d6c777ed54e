"""A problem that asks for `transport`: plain conduction from one side to the opposite one."""

from typing import Any

import numpy as np

from ugrid_protocol.arrays import Array
from ugrid_protocol.checks import driven_axis

from ..native import memory
from . import Discrete
from .grid import copy_into
from .regions import find_regions


class Conduction:
    def __init__(self, system: Discrete) -> None:
        problem, regions = system.grid.problem, system.regions or find_regions(system.grid, system.operator, cut=False)
        self.system, self.axis = system, driven_axis(problem)
        self.ends: list[Any] = [side["value"] for side in system.grid.faces[2 * self.axis :][:2]]  # type: ignore[index]
        contacts = system.boundaries.contacts()
        touched = [regions.holding(each.nodes[each.transmissibility > 0]) for each in contacts]
        self.percolates = len(touched) == 2 and bool(np.intersect1d(touched[0], touched[1]).size)
        # A cell that touches both sides has one sink for the two, which hides what passes straight through it.
        self.hidden_energy = 0.0
        if self.percolates and problem.shape[self.axis] == 1:
            self.hidden_energy = float(contacts[0].transmissibility.sum()) / 2 * (self.ends[0] - self.ends[1]) ** 2

    def ramp(self) -> Array:
        """The solution for a uniform medium, which is a good start."""
        shape, (first, last) = self.system.grid.shape, self.ends
        line = first + (last - first) * (np.arange(shape[self.axis]) - 0.5) / (shape[self.axis] - 2)
        column = line.reshape(-1, *[1] * (len(shape) - 1 - self.axis))
        copy_into(np.broadcast_to(column.astype(np.float32), shape), ramp := memory.empty(shape, np.float32))
        return ramp
