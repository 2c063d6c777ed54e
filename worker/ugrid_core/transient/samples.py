"""Random samples of what a window's answer leaves of the equations.

The error e obeys C·e′ + A·e = r, with r that residual. A mode of time scale θ therefore has an error that goes with r
averaged over the last θ. A sample is a sum of such averages at all the judged times, for a ladder of θ, with random
weights. A solve turns it into a field in which each part of the error shows by its size, whatever time or driver it
belongs to. This is a randomised range finder.
"""

import math

import numpy as np

from ugrid_protocol.arrays import Array

from .modes import Modes, responses
from .space import Space
from .timeline import Timeline

_RUNG = 5  # the ratio from one θ to the next
_QUICKEST = 0.1  # of the window's shortest time scale, down to which the ladder goes


class Sampler:
    def __init__(self, timeline: Timeline) -> None:
        self.timeline, self._random = timeline, np.random.default_rng(0)
        count = math.ceil(math.log(timeline.length / (_QUICKEST * timeline.shortest), _RUNG)) + 1
        # They are put a little off, so that none is by chance the time scale of a mode.
        self._memories = timeline.length / float(_RUNG) ** np.arange(count) * self._random.uniform(0.8, 1.2, count)
        drivers = timeline.drive_after.shape[1]
        self._averaged_drives = [
            responses(np.full(drivers, 1 / memory), None, timeline, timeline.is_stepped).real.T / memory
            for memory in self._memories
        ]

    def draw(self, space: Space, modes: Modes, taus: list[float]) -> list[Array]:
        """One for each solve, given its τ. The space uses their memory again."""
        timeline, judged, parts = self.timeline, self.timeline.judged, []
        for memory, averaged in zip(self._memories, self._averaged_drives, strict=True):
            weights = np.zeros((len(taus), len(timeline.kept)))
            weights[:, judged] = self._random.standard_normal((len(taus), len(judged)))
            # A solve magnifies a slow mode by τ, and its error has θ. But most of an average is not in such modes, so
            # the weight is only the root of their ratio.
            weights *= np.sqrt((1 + memory / np.array(taus)[:, None]) / (len(judged) * len(self._memories)))
            parts.append((drives := weights @ averaged, *modes.remembered(1 / memory, drives, weights)))
        return space.residuals(*(np.sum(each, axis=0) for each in zip(*parts, strict=True)))
