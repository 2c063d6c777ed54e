"""The true residual's norm."""

import math

from ..stagnation import obstacle
from ..state import Iteration
from .base import Judgement


class ResidualCriterion:
    def __init__(self, target: float, aim: float) -> None:
        """`target` is the norm to reach, and is infinite where the error alone decides.

        `aim` is the same tolerance applied to the residual that the datum leaves, which is the same whatever constant
        is added to the boundary values. It is tried for, but missing it is no failure.
        """
        self.target, self.aim = target, aim
        self.sizes: list[float] = []
        self.at_floor = False  # whether rounding has stopped it short of the target

    def is_met(self, iteration: Iteration) -> bool:
        return iteration.norm <= self.target and iteration.norm < math.inf

    def judge(self, iteration: Iteration) -> Judgement:
        self.sizes, norm = iteration.norms, iteration.norm
        if self.at_floor or ((norm <= self.aim or norm <= iteration.floor) and self.is_met(iteration)):
            return "done"
        if not (reason := obstacle(iteration, self.sizes, iteration.floor, iteration.strategy.patience)):
            return "step"
        # At the floor the answer may be good all the same, which the other criteria can tell.
        met = self.is_met(iteration)
        self.at_floor = reason == "rounding_floor" and not met
        return "done" if met or self.at_floor else reason
