"""The constant that a closed region leaves open."""

from ...discretise.closed import ClosedRegions
from ..state import Iteration
from .base import Judgement


class ZeroMeanCriterion:
    """Gives each closed region zero mean, which takes no step.

    The others then judge u again. The constant that a region had drifted to may have widened the range by which they
    judged the error.
    """

    def __init__(self, closed: ClosedRegions) -> None:
        self.closed, self._centred = closed, -1
        self.sizes: list[float] = []

    def judge(self, iteration: Iteration) -> Judgement:
        if iteration.version != self._centred:
            self.closed.centre(u := iteration.iterate.solution().copy())
            iteration.start(u)
            self._centred = iteration.version
        return "done"
