import math

import pytest
from ugrid_core.iteration.goal import Goal

from tests.core.iteration.modes import iterating
from ugrid_core.iteration import Patience, Run
from ugrid_core.iteration.loop import iterate_until


class Until:
    """Wants steps at these counts."""

    def __init__(self, *counts, then="done"):
        self.counts, self.then, self.sizes, self.asked = counts, then, [], []

    def judge(self, iteration):
        self.asked.append(iteration.count)
        return "step" if iteration.count in self.counts else self.then


def test_a_later_criterion_is_not_asked_while_an_earlier_one_wants_steps():
    first, second = Until(0, 1, 2), Until()
    assert iterate_until([first, second], iterating([0.5])) is None
    assert (first.asked, second.asked) == ([0, 1, 2, 3], [3])


def test_all_are_done_with_the_same_u():
    first, second, iteration = Until(0, 2), Until(1, 3), iterating([0.5])
    assert iterate_until([first, second], iteration) is None
    assert first.asked[-1] == second.asked[-1] == iteration.count == 4


def test_an_obstacle_ends_the_loop():
    last = Until()
    assert iterate_until([Until(0, then="stalled"), last], iterating([0.5])) == "stalled" and not last.asked


@pytest.mark.parametrize("unit", [1e-200, 1, 1e100])
def test_the_stored_residual_stays_within_float32(unit):
    iteration = iterating([0.5], exact=unit**0.5, a=unit**0.5)
    iterate_until([Until(*range(30))], iteration)
    assert 1e-14 < abs(iteration.iterate.r[0]) < 1e8 and iteration.norm == pytest.approx(
        unit * 0.5**30, rel=1e-5, abs=0
    )


def test_the_fourth_plain_step_takes_the_rest_of_its_series():
    iteration = iterating([0.05, 0.001])
    for _ in range(4):
        iteration.step(iteration.norms)
    assert iteration.extrapolated and iteration.iterate.error < 1e-3 * 0.05**4


def test_the_released_run_still_drives_a_solve():
    prepared, seen = iterating([0.25, 0.1]), []
    correct, strategy = prepared._correct, prepared.strategy
    run = Run(prepared.iterate, 50, on_iteration=lambda *each: seen.append(each))
    run.reference = run.measure()
    run.record(run.reference)
    run.step(correct(run.iterate.r), run.history, strategy)
    assert run.iterations == 1 and run.relative(run.norm) == pytest.approx(math.hypot(0.25, 0.1) / math.sqrt(2))
    assert run.hopeless(run.history, run.floor, Patience(4, 0.7)) is None
    run.goal = Goal(residual=1e-3, etol=1e-9)
    assert not run.residual_met and run.advance(correct, strategy) == "converged" and run.residual_met
    assert run.iterate.error < 1e-9 and run.accuracy.met and len(seen) == run.iterations + 1 == len(run.steps) + 2
    assert abs(run.judge(correct, strategy)).max() < 1e-9 * run.iterate.scale
