"""The times of a transient problem, and the schedules that its drivers follow."""

import re
from collections.abc import Mapping
from os import PathLike
from typing import Any, Literal

import numpy as np

from .arrays import Array, as_real
from .errors import InvalidProblem, printable
from .keys import LARGEST, MOST_SCHEDULE_POINTS, MOST_SCHEDULES, MOST_TIMES
from .sides import NAMES, as_mapping

Course = dict[str, tuple[float, ...]]  # one driver's "times" and "factors"
Schedule = dict[str, Course]

SOURCES = ("source", "rhs")
BOUNDARY_FIELDS = ("boundary_values", "wall_flux", "wall_ambient")
_NUMBERED = re.compile(r"(source|terminal) ([1-9]\d{0,8})", re.ASCII)
_SAME_TIME = 1e-9  # of the last time, within which a multiple of `every` is meant to be that one
_EXAMPLE = '{"source": {"times": [0, 10], "factors": [0, 1]}}'


def _numbers(key: str, value: Any, most: int) -> Array:
    numbers = np.atleast_1d([] if isinstance(value, str | PathLike) else as_real(key, value))
    if numbers.ndim > 1 or not numbers.size or numbers.dtype == np.bool_:
        raise InvalidProblem(key, "is not a list of numbers", "Write it like [0.5, 1, 2].")
    if numbers.size > most:
        raise InvalidProblem(key, f"has {numbers.size:,} entries", f"Give up to {most:,}.")
    numbers = numbers.astype(np.float64)
    for at in np.flatnonzero(~(np.abs(numbers) <= LARGEST))[:1]:
        raise InvalidProblem(key, f"holds {numbers[at]} at [{at}]", "Give finite numbers of size at most 1e100.")
    return numbers


def _not_rising(key: str, times: Array, at: int, fix: str) -> InvalidProblem:
    return InvalidProblem(key, f"does not rise: {times[at + 1]:.12g} follows {times[at]:.12g}, at [{at + 1}]", fix)


def _even_times(given: Mapping[str, Any]) -> Array:
    """The multiples of `every` from 0 on, and then `until`."""
    fix = 'Write it like {"until": 60, "every": 5}, with both above 0; or list the times.'
    if set(given) != {"until", "every"}:
        raise InvalidProblem("times", "is an object, but does not hold exactly until and every", fix)
    until, every = (_numbers(f"times.{name}", given[name], 1).item() for name in ("until", "every"))
    if not min(until, every) > 0:
        raise InvalidProblem("times", f"is every {every:g} until {until:g}", fix)
    if (count := np.ceil(until / every * (1 - _SAME_TIME))) >= MOST_TIMES:
        raise InvalidProblem("times", f"has {count + 1:.7g} entries", f"Give up to {MOST_TIMES:,}.")
    # To twelve digits, so that 3 × 0.1 is the 0.3 that a schedule may have a jump at.
    return np.array([*(float(f"{k * every:.12g}") for k in range(int(count))), until])


def as_times(value: Any) -> tuple[float, ...] | None:
    if value is None:
        return None
    times = _even_times(value) if isinstance(value, Mapping) else _numbers("times", value, MOST_TIMES)
    for at in np.flatnonzero(np.diff(times) <= 0)[:1]:
        raise _not_rising("times", times, at, "Put them in rising order, each once.")
    for time in times[(times != 0) & (times < 1 / LARGEST)][:1]:
        raise InvalidProblem("times", f"holds {time:g}, but a run starts at 0", "Give 0, or times from 1e-100 on.")
    return tuple(times.tolist())


def as_schedule(value: Any) -> Schedule | None:
    """Checks all that does not depend on the rest of the problem."""
    if value is None:
        return None
    given = as_mapping("schedule", value, _EXAMPLE)
    if len(given) > MOST_SCHEDULES:
        raise InvalidProblem("schedule", f"has {len(given):,} drivers", f"Give up to {MOST_SCHEDULES:,}.")
    schedule = {_driver(name): _course(f"schedule.{name}", course) for name, course in given.items()}
    if (points := sum(len(course["times"]) for course in schedule.values())) > MOST_SCHEDULE_POINTS:
        fix = f"Give up to {MOST_SCHEDULE_POINTS:,}. A straight or level stretch needs only its two ends."
        raise InvalidProblem("schedule", f"has {points:,} points in all", fix)
    return schedule or None


def is_driver(name: str) -> bool:
    return name in (*SOURCES, *BOUNDARY_FIELDS, *NAMES) or bool(_NUMBERED.fullmatch(name))


def _driver(name: Any) -> str:
    if not (isinstance(name, str) and is_driver(name)):
        fix = f"Use {', '.join((*SOURCES, *BOUNDARY_FIELDS))}, a side such as x+, 'source 3' or 'terminal 3'."
        raise InvalidProblem("schedule", f"'{printable(str(name))}' is not a driver", fix)
    return name


def _course(key: str, given: Any) -> Course:
    if not (isinstance(given, Mapping) and set(given) == {"times", "factors"}):
        raise InvalidProblem(key, "does not hold exactly times and factors", f"Write the schedule like {_EXAMPLE}.")
    times, factors = (_numbers(f"{key}.{part}", given[part], MOST_SCHEDULE_POINTS) for part in ("times", "factors"))
    if len(times) != len(factors):
        raise InvalidProblem(
            key, f"has {len(times)} times and {len(factors)} factors", "Give one factor for each time."
        )
    for at in np.flatnonzero(np.diff(times) < 0)[:1]:
        raise _not_rising(f"{key}.times", times, at, "Put them in rising order. For a jump, give a time twice.")
    for time in times[2:][times[2:] == times[:-2]][:1]:
        fix = "A jump takes it twice: with the factor before, and the one after."
        raise InvalidProblem(f"{key}.times", f"holds {time:.12g} three times", fix)
    return {"times": tuple(times.tolist()), "factors": tuple(factors.tolist())}


def numbered(schedule: Schedule | None, kind: str) -> dict[int, str]:
    """The names such as "source 3", by their numbers."""
    matches = map(_NUMBERED.fullmatch, schedule or ())
    return {int(match[2]): match[0] for match in matches if match and match[1] == kind}


def factors_at(course: Mapping[str, Any], when: Any, side: Literal["left", "right"] = "left") -> Array:
    """At a jump, "left" gives the factor before it, which is the one that a result at that time has."""
    times, factors = np.asarray(course["times"]), np.asarray(course["factors"])
    after = times.searchsorted(when, side)
    before, after = np.maximum(after - 1, 0), np.minimum(after, len(times) - 1)
    width = times[after] - times[before]
    share = np.where(width > 0, (when - times[before]) / np.where(width > 0, width, 1), 0)
    return np.where(share == 1, factors[after], factors[before] + share * (factors[after] - factors[before]))
