"""What the outer loop asks of a criterion."""

from typing import Literal, Protocol

from ugrid_protocol.result import StopReason

from ..state import Iteration

# It wants another step; or it is met, or has no more to gain; or the strategy has failed it, for this reason.
Judgement = Literal["step", "done"] | StopReason


class Criterion(Protocol):
    """One follows a single strategy's iterations."""

    sizes: list[float]  # of what it is reducing, so far; their rate decides what kind of step is taken

    def judge(self, iteration: Iteration) -> Judgement:
        """Looks at the current u. It may be asked about the same iteration twice."""
