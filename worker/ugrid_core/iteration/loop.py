"""The outer loop, which every solve goes through."""

from collections.abc import Sequence

from ugrid_protocol.result import StopReason

from .criteria.base import Criterion
from .state import Iteration


def iterate_until(criteria: Sequence[Criterion], iteration: Iteration) -> StopReason | None:
    """Steps until every criterion is done with the same u, or one of them meets an obstacle, which is returned.

    They take turns in their order, so a dear one is not asked while a cheap one before it still wants steps.
    """
    waiting = [*criteria]
    while waiting:
        criterion, *waiting = waiting
        judged = iteration.version
        while (judgement := criterion.judge(iteration)) == "step":
            iteration.step(criterion.sizes)
        if judgement != "done":
            return judgement
        if iteration.version != judged:
            waiting = [other for other in criteria if other is not criterion]
    return None
