"""Whether a problem fits into memory. Finding out by trying would get the process killed."""

import math

import numpy as np

from ugrid_protocol import Problem, UGridError
from ugrid_protocol.grid import times
from ugrid_protocol.machine import memory_available

_WORTH_ASKING = 2**28  # bytes


class WontFit(UGridError, MemoryError):
    pass


def memory_needed(problem: Problem) -> int:
    """About the most bytes that a solve holds, beside the problem itself."""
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
    fluxes = len({"flux", "face_flux"} & {*problem.outputs})
    return nodes * (each + 30 * len(problem.shape) * fluxes + 40 * ("flows" in problem.outputs))


def require_room(problem: Problem, limit: int | None) -> None:
    """`limit` is the most that one solve may take, if it is not whatever is available."""
    if limit is None and math.prod(problem.shape) * 200 < _WORTH_ASKING:
        return
    needed, room = memory_needed(problem), limit or memory_available()
    if needed > room:
        raise WontFit(
            f"A {times(problem.shape)} problem like this needs about {needed / 2**30:.3g} GiB, and only "
            f"{room / 2**30:.3g} GiB are available. Use a coarser grid or a part of it, or give the solver more memory."
        )
