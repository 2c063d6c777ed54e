"""Whether further steps would be of any use."""

import math
from itertools import pairwise

from ugrid_protocol.result import StopReason

from ..strategies.base import NO_GAIN, Patience
from .state import FLOOR_MARGIN, Iteration

# A Krylov method's residual may rise for a while. One that has risen so many times in a row, and has lost a digit from
# its least value, is taken to diverge.
_RISES, _BLOW_UP = 3, 10


def has_stagnated(sizes: list[float]) -> bool:
    """Whether the last two steps together have gained nothing."""
    return len(sizes) > 2 and sizes[-1] > NO_GAIN * max(sizes[-3:-1])


def obstacle(iteration: Iteration, sizes: list[float], floor: float, patience: Patience) -> StopReason | None:
    """Why to stop, if at all. `sizes` are the residuals or the errors so far, of which rounding leaves `floor`."""
    now, done = sizes[-1], len(sizes) - 1
    if not (now < math.inf and iteration.norm < math.inf):
        return "diverged"
    if not now or (done and floor > now > NO_GAIN * min(sizes[-3:-1])):
        return "rounding_floor"
    if done > _RISES and now > _BLOW_UP * min(sizes) and all(a < b for a, b in pairwise(sizes[-1 - _RISES :])):
        return "diverged"
    if done > patience.span and now > sizes[-1 - patience.span] * patience.rate**patience.span:
        return "rounding_floor" if now < FLOOR_MARGIN * floor else "stalled"
    return "max_iterations" if iteration.count >= iteration.max_iterations else None
