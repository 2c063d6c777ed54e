"""The times within one window, cut into pieces over which every factor is linear."""

import math

import numpy as np

from ugrid_protocol import Problem
from ugrid_protocol.arrays import Array
from ugrid_protocol.schedules import factors_at

# A window ends early rather than hold over so many outputs, pieces, or pieces × drivers, which bounds its memory.
_MOST_OUTPUTS, _MOST_PIECES, _MOST_FACTORS = 2500, 20_000, 2_000_000
_SAME_TIME = 1e-6  # of a fixed step. A step that ends so near a given time is meant to end on it.
_SAMPLES = 64  # times between the outputs at which u's range is looked at


class Clock:
    """All the times of a run."""

    def __init__(self, problem: Problem) -> None:
        self.outputs, self.step = np.array(problem.times), problem.time_step
        self.courses = [{k: np.array(v) for k, v in course.items()} for course in (problem.schedule or {}).values()]
        self.given = np.unique(np.concatenate([self.outputs, *(course["times"] for course in self.courses)]))

    def factors(self, when: Array, side: str = "left") -> Array:
        """[time, driver]. The first driver has no schedule."""
        return np.stack([np.ones(len(when)), *(factors_at(course, when, side) for course in self.courses)], 1)  # type: ignore[arg-type]

    def cuts(self, begin: float, length: float) -> Array:
        """Where the pieces of a window of about this length begin and end. With fixed steps, they are the steps."""
        outputs = self.outputs[self.outputs > begin][:_MOST_OUTPUTS]
        most = min(_MOST_PIECES, _MOST_FACTORS // (len(self.courses) + 1))
        # It is stretched rather than leave a sliver, and ends on an output where there is one in its latter half.
        end = outputs[-1] if begin + 1.25 * length >= outputs[-1] else max(begin + length, np.nextafter(begin, np.inf))
        end = max(outputs[(outputs <= end) & (outputs > begin + length / 2)], default=end)
        if self.step:
            cuts = np.union1d(self._steps(begin, end, most), outputs)
            cuts = cuts[cuts > begin]
            return np.append(begin, cuts[: max(cuts.searchsorted(end, "right"), 1)][:most])
        return np.append(begin, np.append(self.given[(self.given > begin) & (self.given < end)], end)[:most])

    def _steps(self, begin: float, end: float, most: int) -> Array:
        assert self.step
        first = math.floor(begin / self.step)
        steps = np.arange(first, min(math.ceil(end / self.step), first + most) + 2) * self.step
        nearest = self.given[self.given.searchsorted(steps - _SAME_TIME * self.step).clip(max=len(self.given) - 1)]
        return np.where(np.abs(nearest - steps) <= _SAME_TIME * self.step, nearest, steps)

    def ages(self, when: Array) -> Array:
        """For each time, the shortest time scale that the drivers have left in u by then.

        That is the time since the start or since a jump. A ramp counts as a jump that is older by the time which it
        would take to cross its schedule's whole range.
        """
        ages = when.copy()
        for times, factors in (
            (course["times"], course["factors"]) for course in self.courses if len(course["times"]) > 1
        ):
            with np.errstate(all="ignore"):
                slowness = np.where(
                    np.diff(factors) != 0, np.ptp(factors) * np.diff(times) / np.abs(np.diff(factors)), np.inf
                )
            piece = times.searchsorted(when) - 1  # the one that is under way, if any
            ended = np.append(np.inf, np.minimum.accumulate(slowness - times[1:]))[piece.clip(0)]
            ages = np.minimum(ages, np.minimum(when + ended, np.append(slowness, np.inf)[piece]))
        return np.maximum(ages, self.step or 0)


class Timeline:
    """One window. u is worked out at the ends of the `kept` pieces, and judged at the `judged` ones among those."""

    def __init__(self, clock: Clock, begin: float, length: float) -> None:
        cuts = clock.cuts(begin, length)
        self.begin, self.end, self.lengths, self.is_stepped = begin, float(cuts[-1]), np.diff(cuts), bool(clock.step)
        self.length = self.end - begin
        before, after = clock.factors(cuts[:-1], "right"), clock.factors(cuts[1:])
        self.first_factors = after[0].copy() if self.is_stepped else before[0].copy()
        # The drive is what multiplies the residual at the start, which is 1; and then each factor's change since.
        base = np.append(0, self.first_factors[1:])
        self.drive_before, self.drive_after = before - base, after - base
        is_output = np.isin(cuts[1:], clock.outputs)
        is_judged = is_output | (cuts[1:] == self.end)
        self.kept = np.union1d(np.flatnonzero(is_judged), np.linspace(0, len(is_output) - 1, _SAMPLES).astype(np.intp))
        self.times, self.factors = cuts[1:][self.kept], after[self.kept]
        self.judged, self.outputs = np.flatnonzero(is_judged[self.kept]), np.flatnonzero(is_output[self.kept])
        self.shortest = min(float(clock.ages(self.times[self.judged]).min()), self.length)
