"""Checks that need the whole problem: keys that fit together, and usable values wherever they are read."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .arrays import Array, first_index, is_set
from .contacts import check_contacts
from .errors import InvalidProblem
from .grid import along, axis_names, beside, on_faces
from .keys import BOUNDARY_DRIVERS, CONDUCTIVITY_KEYS, DISTANCE_KEYS, FIELD_KEYS, LARGEST, TIME_KEYS, WALL_KEYS
from .moved import forwarding
from .nodes import Nodes, Stated, conductivity_keys
from .points import positions
from .terminals import check_terminals
from .transient import check_steady, check_transient

__getattr__ = forwarding(__name__, ["ugrid_protocol.grid", "ugrid_protocol.nodes"])

_SAME_FACE = 1e-5  # of the largest speed; differences of a float32 stream function are off by less


# The least that each field may hold, besides κ = 0. Level sets come first, since they decide where others are read.
_LOWEST = dict.fromkeys((*DISTANCE_KEYS, *FIELD_KEYS), -LARGEST)
_LOWEST |= dict.fromkeys((*CONDUCTIVITY_KEYS, "alpha", "capacity"), 1 / LARGEST) | {"wall_h": 0.0}


def check_values(problem: Stated, given: Mapping[str, Any] | None = None) -> None:
    """`given` holds the keys as the user passed them, which tells a masked entry from a NaN."""
    _check_axes(problem)
    nodes = Nodes(problem)
    if problem.terminals is not None or problem.terminal_conditions or "terminal_matrix" in problem.outputs:
        check_terminals(nodes)
    _check_fields(nodes, problem.__dict__ if given is None else given)
    given = problem.model_fields_set
    if "contact_resistance" in given and problem.contact_resistance:
        check_contacts(problem)
    if not given.isdisjoint((*WALL_KEYS, "wall_mask", "wall_distance")):
        _check_walls(nodes)
    _check_fixed(nodes)
    if any(nodes.periodic):
        _check_periodic_faces(nodes)
    if problem.times is not None:
        check_transient(nodes)
    elif not given.isdisjoint(TIME_KEYS):
        check_steady(problem)
    _check_outputs(problem)


def check_changes(problem: Stated, changes: Mapping[str, Any]) -> None:
    """As `check_values`, for a problem that was valid before these keys were changed, none of them the operator's."""
    _check_fields(nodes := Nodes(problem), changes)
    if "terminal_matrix" in problem.outputs:
        check_terminals(nodes)
    if not BOUNDARY_DRIVERS.isdisjoint(changes):
        _check_walls(nodes)
        _check_fixed(nodes)
    _check_outputs(problem)


@np.errstate(all="ignore")
def _check_fields(nodes: Nodes, given: Mapping[str, Any]) -> None:
    problem, bounded = nodes.problem, None  # the last array that was, as one often serves both rhs and boundary_values
    for key in [key for key in _LOWEST if key in given]:
        value = problem.__dict__[key]
        if isinstance(value, float):
            _check_number(problem, key, value)
        elif isinstance(value, np.ndarray) and value.dtype.kind == "f":  # labels need no check
            if value is bounded or _surely_bounded(value):
                bounded = value
                if _LOWEST[key] == -LARGEST or value.min() >= np.float64(_LOWEST[key]):
                    continue
            _check_where_read(nodes, key, value, given[key])


def _check_outputs(problem: Stated) -> None:
    if problem.probes is not None:
        positions("probes", np.array(problem.probes), problem.shape, problem.spacing, problem.sides is not None)
    elif not problem.outputs or "probes" in problem.outputs:
        cause = "lists probes, but there are none" if problem.outputs else "is empty, and there are no probes"
        raise InvalidProblem("outputs", cause, "List solution, or give points such as [[0.5, 0.2]] in probes.")
    if "permeability" in problem.outputs:
        raise InvalidProblem("outputs", "lists permeability, which only stokes has", "Set equation to stokes.")
    if "snapshots" in problem.outputs and problem.times is None:
        raise InvalidProblem("outputs", "lists snapshots, but there are no times", "Give times, or ask for solution.")
    if "face_flux" in problem.outputs and problem.sides is None:
        fix = "Give sides, which makes the entries cells; or ask for flux."
        raise InvalidProblem("outputs", "lists face_flux, but a grid of nodes has no faces", fix)
    if "transport" in problem.outputs:
        driven_axis(problem)
    elif problem.transport_tol is not None:
        raise InvalidProblem("transport_tol", "is set, but outputs does not list transport", "Add it there.")


def driven_axis(problem: Stated) -> int:
    """The axis along which a problem that asks for `transport` has its two values."""
    nodes = Nodes(problem)
    given = {face: side for face, side in enumerate(nodes.faces) if isinstance(side, dict)}
    values = [side.get("value") for side in given.values()]
    opposite = len(given) == 2 and len({face // 2 for face in given}) == 1
    if not (opposite and all(isinstance(value, float) for value in values) and values[0] != values[1]):
        fix = 'Give sides like {"x-": {"value": 1}, "x+": {"value": 0}}, with the others insulated or periodic.'
        raise InvalidProblem("outputs", "lists transport, which needs two opposite sides at different values", fix)
    drivers = (problem.source_key, "boundary_mask", "boundary_distance", "wall_flux", "wall_h", "terminals")
    for key in ("equation", "axisymmetric", *drivers):
        value = getattr(problem, key)
        if value != "poisson" if key == "equation" else value is not None and is_set(value):
            cause = "does not go with the output transport, which is plain conduction between two sides"
            raise InvalidProblem(key, cause, "Remove one of them, or ask for flows.")
    return min(given) // 2


def _check_axes(problem: Stated) -> None:
    for key in {"conductivity_z", "velocity_z"} & problem.model_fields_set if len(problem.shape) == 2 else ():
        value = problem.__dict__[key]
        if value is not None and (key == "conductivity_z" or is_set(value)):
            raise InvalidProblem(key, "is given, but the grid has two axes", "Remove it, or give 3D arrays.")
    if problem.axisymmetric and len(problem.shape) == 3:
        raise InvalidProblem("axisymmetric", "is set, but the grid has three axes", "Give the 2D section [z, r].")
    if problem.axisymmetric and problem.sides is None:
        fix = 'Give sides, such as {"x+": {"value": 0}}; x is then the radius, from 0 at side x-.'
        raise InvalidProblem("axisymmetric", "needs a grid of cells", fix)


def _check_periodic_faces(nodes: Nodes) -> None:
    """Along a periodic axis, the first face and the last are the same face."""
    for axis, name in enumerate(axis_names(len(nodes.shape))):
        velocity = getattr(nodes.problem, key := f"velocity_{name}", 0.0)
        if nodes.periodic[axis] and np.shape(velocity) == on_faces(nodes.shape, axis):
            read = np.where(nodes.open_faces(axis), velocity, 0)
            gap = np.abs(read[along(axis, 0)] - read[along(axis, -1)]).max()
            if gap > _SAME_FACE * np.abs(read).max():
                cause = f"differs by {gap:.3g} between its first and last faces, which periodic {name} makes one"
                raise InvalidProblem(key, cause, "Give both the same velocity.")


def _wanted(key: str) -> str:
    if key in CONDUCTIVITY_KEYS:
        return "a positive, finite number of size at most 1e100, or 0 for a wall"
    if key in ("alpha", "capacity"):
        return "a finite number above 0, of size at most 1e100" + " (a solid belongs in wall_mask)" * (key == "alpha")
    return f"a finite number of size at most 1e100{', 0 or more' * (key == 'wall_h')}"


def _check_number(problem: Stated, key: str, value: float) -> None:
    if key in DISTANCE_KEYS:
        raise InvalidProblem(key, "is a number, which has no contour", "Give an array of the grid's shape.")
    if value == 0 and key in CONDUCTIVITY_KEYS:
        if not any(is_set(getattr(problem, used)) for used in conductivity_keys(problem)):
            raise InvalidProblem(key, "is 0 everywhere, so every node is a wall", "Give a positive, finite number.")
    elif not _LOWEST[key] <= value <= LARGEST:
        raise InvalidProblem(key, f"is {value}", f"Give {_wanted(key)}.")


def _surely_bounded(values: Array) -> bool:
    """A sum of squares shows that in one quick pass, where a minimum and a maximum take two."""
    return float(np.maximum.reduce(np.vecdot(values, values), None)) <= LARGEST**2


def _check_where_read(nodes: Nodes, key: str, value: Array, given: Any) -> None:
    bad = ~((value >= np.float64(_LOWEST[key])) & (value <= np.float64(LARGEST)))
    if key in CONDUCTIVITY_KEYS:
        bad &= value != 0
    if bad.any() and (bad := bad & nodes.read(key)).any():
        index = first_index(bad)
        masked = isinstance(given, np.ma.MaskedArray) and np.ma.getmaskarray(given)[index]
        state = "is masked" if masked else f"holds {value[index]}"
        raise InvalidProblem(key, f"{state} at {list(index)}, where it is read", f"There, put {_wanted(key)}.")


def _check_walls(nodes: Nodes) -> None:
    problem = nodes.problem
    for key in WALL_KEYS if nodes.stated_wall is None else ():
        if is_set(getattr(problem, key)) and nodes.wall is None:
            raise InvalidProblem(key, "is set, but there is no wall", "Set wall_mask or wall_distance, or remove it.")
    if isinstance(problem.wall_h, float) and not problem.wall_h and is_set(problem.wall_ambient):
        raise InvalidProblem("wall_ambient", "is set, but wall_h is 0, so it has no effect", "Set wall_h too.")
    if nodes.stated_wall is not None and nodes.held is not None and (both := nodes.stated_wall & nodes.held).any():
        at = first_index(both)
        wall, fixed = (
            f"{kind}_mask"
            if (mask := getattr(problem, f"{kind}_mask")) is not None and mask[at]
            else f"{kind}_distance"
            for kind in ("wall", "boundary")
        )
        raise InvalidProblem(wall, f"node {list(at)} is both wall and fixed", f"Clear it in {wall} or in {fixed}.")


def _check_fixed(nodes: Nodes) -> None:
    problem = nodes.problem
    if (
        nodes.cells
        and problem.boundary_mask is None
        and nodes.within_contour is None
        and is_set(problem.boundary_values)
    ):
        fix = 'Give a side its value, as in {"x-": {"value": 1}}, or set boundary_mask.'
        raise InvalidProblem("boundary_values", "is set, but with sides there is no ring and no fixed cell", fix)
    if nodes.held is not None and nodes.insulating is not None:
        cut_off = nodes.insulating & nodes.held & nodes.read(conductivity_keys(problem)[0])
        if cut_off.any():
            cause = f"is 0 at {list(first_index(cut_off))}, which makes a wall of a node that is fixed"
            fix = "Give the fixed node a κ above 0, or do not fix it."
            raise InvalidProblem(conductivity_keys(problem)[0], cause, fix)
    if problem.boundary_distance is not None and isinstance(problem.boundary_values, np.ndarray):
        with np.errstate(invalid="ignore"):
            huge = np.abs(problem.boundary_values) > np.float64(LARGEST)
        if huge.any() and (huge := huge & nodes.free & beside(problem.boundary_distance <= 0, nodes.periodic)).any():
            at = first_index(huge)
            cause = f"holds {problem.boundary_values[at]} at {list(at)}, beside the contour of boundary_distance"
            raise InvalidProblem("boundary_values", cause, "There, put a finite number, or NaN for no value.")
