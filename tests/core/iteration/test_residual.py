import math

import pytest

from tests.core.iteration.modes import iterating
from ugrid_core.iteration.criteria.residual import ResidualCriterion
from ugrid_core.iteration.loop import iterate_until


def run(iteration, target, aim=math.inf):
    criterion = ResidualCriterion(target, aim)
    return iterate_until([criterion], iteration), criterion.is_met(iteration), criterion.at_floor


def test_it_stops_at_the_first_iteration_under_the_target():
    assert run(iteration := iterating([0.5]), 1e-3) == (None, True, False) and iteration.count == 10


def test_it_goes_on_to_the_aim_but_does_not_fail_for_it():
    assert run(iteration := iterating([0.5]), 1e-3, 1e-6) == (None, True, False) and iteration.count == 20
    assert run(iteration := iterating([0.5], max_iterations=12), 1e-3, 1e-6) == (None, True, False)


@pytest.mark.parametrize(
    ("rate", "most", "reason"),
    [(0.5, 3, "max_iterations"), (0.9, 100, "stalled"), (3, 100, "diverged"), (math.nan, 9, "diverged")],
)
def test_it_says_why_the_target_was_missed(rate, most, reason):
    assert run(iteration := iterating([rate], max_iterations=most), 1e-3) == (reason, False, False)
    assert iteration.count <= 5 and all(map(math.isfinite, iteration.history))


def test_at_the_rounding_floor_it_lets_the_others_judge():
    iteration = iterating([0.6], exact=1 / 3)
    assert run(iteration, 1e-30) == (None, False, True) and 0 < iteration.norm < iteration.floor
