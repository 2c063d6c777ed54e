"""The arrays that a problem asks for, from u on the whole grid."""

import numpy as np

from ugrid_protocol import Problem
from ugrid_protocol.arrays import Array
from ugrid_protocol.grid import axis_names

from ..discretise import Discrete
from ..discretise.flux import Flux
from ..discretise.system import WALL
from ..iteration.criteria.flows import FLUXES


def arrays_of(problem: Problem, system: Discrete, u: Array) -> dict[str, Array]:
    grid, arrays = system.grid, {}
    if "solution" in problem.outputs:
        arrays["solution"] = grid.crop(u)
    for axis, name in () if FLUXES.isdisjoint(problem.outputs) else enumerate(axis_names(u.ndim)):
        flux = Flux(system, u, axis)
        if "flux" in problem.outputs:
            arrays[f"flux_{name}"] = flux.at_nodes()
        if "face_flux" in problem.outputs:
            arrays[f"face_flux_{name}"] = flux.on_faces()
    if (arrays or "snapshots" in problem.outputs) and grid.has_walls:
        walls = grid.kind == WALL
        if system.closed:  # closed regions without a source were walls only for the solve
            system.closed.idle.add(np.full(system.closed.idle.total, -1), walls.view(np.int8))
        arrays["wall_mask"] = grid.crop(walls)
    return arrays
