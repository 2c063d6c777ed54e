"""Which pores lead through the image. In all others the fluid is at rest, so they are left out of the system."""

import numpy as np

from ugrid_protocol.arrays import Array, Mask
from ugrid_protocol.problem import trusted_problem

from ..discretise.grid import Grid
from ..discretise.regions import find_regions
from ..discretise.system import ZERO, Operator


class Paths:
    """`leads` says for each region of pores, and each axis, whether a flow along that axis passes through it."""

    def __init__(self, pores: Mask, periodic: bool) -> None:
        self.grid = grid = Grid(trusted_problem({"equation": "poisson", "wall_mask": ~pores, "sides": {}}))
        self.regions = find_regions(grid, Operator(grid.kind, (), (), ZERO, grid.periodic), cut=False)
        total, sides = self.regions.total, range(2 * pores.ndim)
        self.on_sides = [self.regions.holding(grid.on_side(face)).ravel() for face in sides] if total else []
        self.touches = np.zeros((len(sides), total), bool)
        for touches, regions in zip(self.touches, self.on_sides, strict=False):
            touches[regions[regions >= 0]] = True
        self.group, self.leads = np.arange(total), (self.touches[::2] & self.touches[1::2]).T
        if periodic and total:
            self._go_round()

    def _go_round(self) -> None:
        """Joins the regions across the sides. A group leads along an axis if a loop in it goes round that axis.

        Each region of a group is given the copy of the image that it lies in. A loop shows as a region in two copies.
        """
        axes, joined = self.leads.shape[1], dict[int, list[tuple[int, Array]]]()
        for step, first, last in zip(np.eye(axes, dtype=int), self.on_sides[::2], self.on_sides[1::2], strict=True):
            pairs = np.unique((last * self.regions.total + first)[(first >= 0) & (last >= 0)])
            for one, other in zip(*(part.tolist() for part in np.divmod(pairs, self.regions.total)), strict=True):
                joined.setdefault(one, []).append((other, step))
                joined.setdefault(other, []).append((one, -step))
        loops, copy_of = np.zeros_like(self.leads), dict[int, Array]()
        for root in (region for region in joined if region not in copy_of):
            copy_of[root], waiting = np.zeros(axes, int), [root]
            while waiting:
                self.group[region := waiting.pop()] = root
                for other, step in joined[region]:
                    if other not in copy_of:
                        copy_of[other] = copy_of[region] + step
                        waiting.append(other)
                    loops[root] |= copy_of[other] != copy_of[region] + step
        self.leads = loops[self.group]

    def cells(self, chosen: Mask) -> Mask:
        """Those of some regions, on the user's grid."""
        regions, found = self.regions.only(chosen), np.zeros(self.grid.shape, np.int8)
        regions.add(np.ones(regions.total), found)
        return found[self.grid.users].view(np.bool_)

    def one_cell_of_each_group(self, chosen: Mask) -> Array:
        """As flat indices on the grid with ghosts."""
        regions = self.regions.only(chosen & (self.group == np.arange(self.regions.total)))
        return np.asarray(regions.edges[np.unique(regions.region, return_index=True)[1], 0])
