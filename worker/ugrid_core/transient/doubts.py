"""Signs that a schedule does not do what it was meant to, each as a warning."""

from collections.abc import Iterator

import numpy as np

from ugrid_protocol import Problem
from ugrid_protocol.schedules import Course, factors_at

_MISSED = 0.25  # of a schedule's range. Two steps to a half wave miss its crest by less.
_ON_A_STEP = 1e-6  # of a step


def doubts_about_schedules(problem: Problem) -> list[str]:
    """One of each kind."""
    outside, missed = [], []
    for name, course in (problem.schedule or {}).items():
        first, last = course["times"][0], course["times"][-1]
        if first < last and (first >= problem.times[-1] or last <= 0):
            outside.append(
                f"The schedule of {name} runs from t = {first:.12g} to {last:.12g}, outside the run, so its factor "
                "never changes. Give it the time since the run's start, in the run's unit."
            )
        missed += [
            f"The schedule of {name} changes within a step, first at t = {time:.6g}, but a step takes only the factor "
            "at its end. step_error does not count that. Shorten time_step, or leave it out."
            for time in (_missed_by_steps(problem, course) if problem.time_step else ())
        ]
    return outside[:1] + missed[:1]


def _missed_by_steps(problem: Problem, course: Course) -> Iterator[float]:
    """The first point that lies far from the line between the factors at its step's two ends."""
    times, factors, outputs, step = (
        *map(np.array, (course["times"], course["factors"], (0, *problem.times))),
        problem.time_step,
    )
    assert step
    after = outputs.searchsorted(times).clip(1, len(outputs) - 1)
    begin = np.maximum(np.floor(times / step) * step, outputs[after - 1])
    end = np.minimum(np.ceil(times / step) * step, outputs[after])
    within = np.minimum(times - begin, end - times) > _ON_A_STEP * step
    times, begin, end = times[within], begin[within], end[within]
    first, last = factors_at(course, begin, "right"), factors_at(course, end)
    line = first + (last - first) * (times - begin) / (end - begin)
    yield from times[np.abs(factors[within] - line) > _MISSED * np.ptp(factors)][:1].tolist()
