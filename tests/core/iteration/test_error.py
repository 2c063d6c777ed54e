import math

import pytest

from tests.core.iteration.modes import iterating
from ugrid_core.iteration.criteria.error import ErrorCriterion
from ugrid_core.iteration.estimator import ErrorEstimator
from ugrid_core.iteration.loop import iterate_until


def run(iteration, etol, warm=False, measure_safety=None):
    criterion = ErrorCriterion(ErrorEstimator(iteration.strategy), etol, 0.0, warm)
    criterion.measure_safety = measure_safety
    return iterate_until([criterion], iteration), criterion.accuracy


@pytest.mark.parametrize("size", [1e-9, 1, 1e9])
def test_it_stops_within_a_step_of_etol_times_the_range(size):
    stopped, accuracy = run(iteration := iterating([0.3], exact=size), 1e-6)
    assert stopped is None and accuracy.met and 0.3e-6 < iteration.iterate.error / size <= 1e-6


def test_with_no_etol_it_only_estimates():
    stopped, accuracy = run(iteration := iterating([0.3]), None)
    assert (stopped, iteration.count) == (None, 0) and accuracy.error == pytest.approx(0.7)


def test_a_warm_start_is_made_right_beside_its_change():
    cold, warm = (iterating([0.3], guess=1 - 1e-5) for _ in range(2))
    assert run(cold, 1e-3)[1].met and cold.count == 0
    assert run(warm, 1e-3, warm=True)[1].settled and warm.iterate.error < 1e-8


def test_an_error_that_is_the_rounding_of_u_meets_any_etol():
    stopped, accuracy = run(iteration := iterating([0.3], exact=1 / 3), 1e-30)
    assert stopped is None and accuracy.met and iteration.iterate.error < 1e-15


def test_the_safety_factor_is_measured_once_and_only_when_it_matters():
    counts, iteration = [], iterating([0.3])
    assert run(iteration, 1e-3, measure_safety=lambda: counts.append(iteration.count) or 1e4)[1].met
    assert counts == [6] and iteration.iterate.error < 1.5e-7
    assert run(iterating([0.99]), 1e-3, measure_safety=pytest.fail)[0] == "stalled"


def test_a_cycle_that_misses_a_trapped_error_has_stalled():
    stopped, accuracy = run(iterating([0.3]), 1e-3, measure_safety=lambda: math.inf)
    assert stopped == "stalled" and accuracy.small and not accuracy.met
