"""The pressure and the velocities on the user's grid, for a viscosity of 1, and a pressure gradient of 1."""

from collections.abc import Callable

import numpy as np

from ugrid_protocol import Problem, Result
from ugrid_protocol.arrays import Array, Mask
from ugrid_protocol.grid import along, axis_names, on_faces
from ugrid_protocol.problem import trusted_problem

from ..discretise.system import wrap
from .flow import Flows


def pressure_of(flows: Flows) -> Array:
    """It is 0 at the far end. Pores that touch only the near end have its pressure, and other still ones 0."""
    problem, paths, (axis,) = flows.problem, flows.paths, flows.axes
    count, h, pressure = problem.shape[axis], problem.spacing[axis], np.zeros(problem.shape)
    if not problem.periodic:
        pressure[paths.cells(paths.touches[2 * axis])] = count * h
    if flows.field:
        system, parts = flows.field
        ramp = (count - 0.5 - np.arange(count)).reshape(-1, *[1] * (pressure.ndim - 1 - axis)) * h
        passed, rest = system.pores[system.cells()] != 0, parts[-1][system.cells()] * np.float64(flows.unit)
        np.copyto(pressure, ramp + rest - (rest.mean(where=passed) if problem.periodic else 0), where=passed)
    return pressure


def velocities_of(flows: Flows, solve: Callable[[Problem], Result]) -> list[Array]:
    """For each axis. What the iteration has left of their divergence is taken out by a potential flow."""
    problem = flows.problem
    if not flows.field:
        return [np.zeros(on_faces(problem.shape, axis)) for axis in range(len(problem.shape))]
    (system, parts), velocities = flows.field, []
    for axis, part in enumerate(parts[:-1]):
        wrap(part, system.periodic)
        index = (*system.cells()[:axis], slice(1, problem.shape[axis] + 2), *system.cells()[axis + 1 :])
        velocities.append(part[index].astype(np.float64))
    passed = system.pores[system.cells()] != 0
    potential = solve(_potential_flow(flows, passed, velocities, system.spacing)).checked()
    for name, velocity in zip(axis_names(passed.ndim), velocities, strict=True):
        velocity += potential.need(f"face_flux_{name}")
        velocity *= flows.unit**2
    return velocities


def _potential_flow(flows: Flows, passed: Mask, velocities: list[Array], spacing: tuple[float, ...]) -> Problem:
    source = np.zeros(passed.shape)
    for axis, (velocity, h) in enumerate(zip(velocities, spacing, strict=True)):
        source += (velocity[along(axis, slice(None, -1))] - velocity[along(axis, slice(1, None))]) / h
    sides = {"*": "periodic"} if flows.problem.periodic else {axis_names(passed.ndim)[flows.axes[0]]: {"value": 0.0}}
    keys = {"wall_mask": ~passed, "source": source, "spacing": spacing, "sides": sides, "outputs": ["face_flux"]}
    return trusted_problem({"equation": "poisson", **keys})
