"""Whether a problem fits into memory. Finding out by trying would get the process killed."""

import math

import numpy as np

from ugrid_protocol import Problem, UGridError
from ugrid_protocol.grid import times
from ugrid_protocol.machine import memory_available

_WORTH_ASKING = 2**28  # bytes
# A run in time keeps as many fields as fit into this many bytes, within these limits. A sudden start takes about 25.
# With fewer than the least, windows get too short; with more than the greatest, the fields cost more than the solves.
_SPACE_MEMORY, _LEAST_FIELDS, _MOST_FIELDS = 2**31, 20, 400


class WontFit(UGridError, MemoryError):
    pass


def memory_needed(problem: Problem) -> int:
    """About the most bytes that a solve holds, beside the problem itself."""
    if problem.equation == "stokes":
        return _needed_for_stokes(problem)
    nodes = math.prod(n + 2 * (problem.sides is not None) for n in problem.shape)
    fields = [values for values in problem.arrays().values() if values.dtype.kind == "f"]
    each = 60 + sum(values.itemsize for values in fields) * (problem.sides is not None)
    if any(
        isinstance(getattr(problem, key, None), np.ndarray) and getattr(problem, key).dtype.kind == "f"
        for key in ("conductivity", "conductivity_x", "conductivity_y", "conductivity_z", "alpha")
    ):
        each += 8 * len(problem.shape) + 15  # the conductances, and the larger levels of a rough medium
    if problem.equation == "convection_diffusion" or np.any(np.greater(getattr(problem, "k2", 0), 0)):
        each += 60  # a few Krylov directions, and weights at both ends of each link
    if any(values.shape != problem.shape for values in fields if values.ndim == len(problem.shape)):
        each += 24 * len(problem.shape) + 16  # velocities on faces: in float64, for either end, and their divergence
    if vars(problem).get("contact_resistance"):
        each += 8 * len(problem.shape) + 15
    if problem.terminals is not None:  # a second operator, whose bodies are stiff, and some fields to work in
        each += 60 + 8 * (len(problem.shape) + 7) + 15
    fluxes = len({"flux", "face_flux"} & {*problem.outputs})
    if problem.times is not None:  # up to three operators with a reaction, some fields to work in, and the space
        each = 3 * (each + 24) + 8 * (14 + most_fields(problem) + len(problem.times) * ("snapshots" in problem.outputs))
    return nodes * (each + 30 * len(problem.shape) * fluxes + 40 * ("flows" in problem.outputs))


def _needed_for_stokes(problem: Problem) -> int:
    """Five blocks for MINRES, one more for each earlier axis of a tensor, and a cycle for each part of a block."""
    parts, keys = len(problem.shape) + 1, vars(problem)
    blocks = 5 + (parts - 2) * (keys["periodic"] and keys["axis"] == "all")
    return math.prod(n + 3 for n in problem.shape) * (parts * (4 * blocks + 32) + 40 * ("face_flux" in problem.outputs))


def most_fields(problem: Problem) -> int:
    """In the space of a run in time."""
    return min(max(_SPACE_MEMORY // (8 * math.prod(problem.shape)), _LEAST_FIELDS), _MOST_FIELDS)


def require_room(problem: Problem, limit: int | None) -> None:
    """`limit` is the most that one solve may take, if it is not whatever is available."""
    if limit is None and problem.times is None and math.prod(problem.shape) * 200 < _WORTH_ASKING:
        return
    needed, room = memory_needed(problem), limit or memory_available()
    if needed > room:
        fewer = ", ask for fewer snapshots" * ("snapshots" in problem.outputs)
        have = f"only {room / 2**30:.3g} GiB" if room > 2**24 else f"only {room:,} bytes"
        have += " are allowed by UGRID_SOLVE_MEMORY or solve_memory" if limit else " are available"
        raise WontFit(
            f"A {times(problem.shape)} problem like this needs about {needed / 2**30:.3g} GiB, and {have}. "
            f"Use a coarser grid or a part of it{fewer}, or give the solver more memory."
        )
