"""An approximate inverse of K's blocks: one cycle for each component of the velocity, and one for the pressure.

The pressure's Schur complement GᵀA⁻¹G is the identity within a pore, where viscosity rules. Over many pores it is
Darcy's operator GᵀWG, with W the velocity that a unit force gives at each face. The sum of the two inverses serves for
both scales, so that the iterations do not grow with the number of pores.
"""

from dataclasses import replace

import numpy as np

from ugrid_protocol.arrays import Array
from ugrid_protocol.grid import along
from ugrid_protocol.problem import trusted_problem

from ..backends.base import Corrector, StokesKernels, Vector
from ..discretise import discretise
from ..discretise.system import FIXED, FREE, PINNED, WALL, ZERO, Term, wrap
from ..interrupts import look_up
from ..models import media, volume
from ..native import memory
from ..strategies.base import Tools
from ..strategies.connected import levels_of
from .system import BITS, ON_END, StokesSystem, inside, others, unknowns

# MINRES needs a symmetric and definite preconditioner, which the learned weights do not give. They save no iteration on
# cubic cells, and on stretched ones they can stall it.
_WEIGHTS = volume.joined(media.untrained(), volume.definite())


class Preconditioner:
    """Each call overwrites what the last one returned."""

    def __init__(self, system: StokesSystem, pins: Array, kernels: StokesKernels, tools: Tools) -> None:
        """`pins` has one cell of each group of pores whose pressure no end fixes."""
        self.system, self.kernels, self.tools = system, kernels, tools
        # A plain box of the same shape, whose operator is replaced. Its reaction spares the search for closed regions.
        sides, shape = {"*": "periodic"} if system.open_axis is None else {}, tuple(n - 2 for n in system.shape)
        keys = {"equation": "helmholtz", "k2": -1.0, "shape": shape, "spacing": system.spacing, "sides": sides}
        self._box = discretise(trusted_problem(keys))
        self._cycles = [self._for_velocity(axis) for axis in range(len(shape))]
        self._cycles.append(self._for_pressure(pins))
        del self._box

    def __call__(self, r: list[Vector]) -> list[Vector]:
        z = [cycle(part) for cycle, part in zip(self._cycles, r, strict=True)]
        self.kernels.combine(z[-1:], 1.0, (1.0, r[-1:]))
        return z

    def _cycle(self, kind: Array, conductance: tuple[Term, ...], sink: Term) -> Corrector:
        look_up()
        box, count = self._box, int(np.count_nonzero(kind & FREE))
        if not count:
            return lambda r: r  # which is 0
        box.grid.mirror_kinds(kind)
        operator = box.operator._replace(kind=kind, conductance=conductance, sink=sink)
        system = replace(box, operator=operator, traits=box.traits._replace(unknowns=count))
        return self.tools.backend.connected_cycle(levels_of(system, self.tools)[0], _WEIGHTS)

    def _kinds(self, free: Array) -> Array:
        """Walls wherever there is no unknown."""
        return np.subtract(np.uint8(WALL), free, memory.with_margins(free.shape, np.uint8))

    def _for_velocity(self, axis: int) -> Corrector:
        """The faces on an end count in full here. All that ties a face to 0 is in its sink."""
        system, dimensions, linked = self.system, len(self.system.shape), unknowns(self.system, axis)
        codes, sink = system.faces[axis][within := inside(dimensions)], memory.zeros(system.shape, np.float32)
        diagonals = {other: (codes >> BITS * place) & 7 for place, other in enumerate(others(axis, dimensions))}
        diagonals[axis] = np.uint8(2) - ((codes & ON_END) != 0)
        for other, diagonal in diagonals.items():
            diagonal -= linked[inside(dimensions, other, -1)]
            diagonal -= linked[inside(dimensions, other, 1)]
            sink[within] += diagonal * np.float32(system.spacing[other] ** -2)  # off the unknowns, it is never read
        return self._cycle(self._kinds(system.faces[axis] != 0), self._box.operator.conductance, Term(sink))

    def _for_pressure(self, pins: Array) -> Corrector:
        system, kind = self.system, self._kinds(self.system.pores)
        np.put(kind, pins, PINNED)
        if (axis := system.open_axis) is not None:
            kind[along(axis, 0)] = kind[along(axis, -2)] = FIXED
        links = (ZERO if self._box.grid.links_itself(axis) else self._darcy(axis) for axis in range(kind.ndim))
        return self._cycle(kind, tuple(links), ZERO)

    def _darcy(self, axis: int) -> Term:
        """W/h² for the link from each cell to the next. A face conducts at least as one with solid all round does."""
        system, kernels, is_open = self.system, self.kernels, self.system.faces[axis] != 0
        velocity = kernels.to_host(self._cycles[axis](kernels.from_host(is_open)))
        least = np.float32(1 / sum(4 * h**-2 for h in system.spacing))
        wrap(conducts := np.maximum(velocity, least) * is_open, system.periodic)
        if axis == system.open_axis:  # whose pressure is fixed half a cell away
            conducts[along(axis, 1)] *= 2
            conducts[along(axis, -2)] *= 2
        links = memory.zeros(system.shape, np.float32)
        links[along(axis, slice(None, -1))] = conducts[along(axis, slice(1, None))]
        return Term(links, system.spacing[axis] ** -2)
