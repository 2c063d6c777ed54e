import pytest

from tests.core.iteration.modes import iterating
from ugrid_core.iteration.estimator import ErrorEstimator


def after(steps, rates, **options):
    iteration = iterating(rates, **options)
    for _ in range(steps):
        iteration.step([])
    return iteration, ErrorEstimator(iteration.strategy)


@pytest.mark.parametrize("rate", [0.02, 0.05])
def test_a_steady_rate_gives_the_error_without_another_cycle(rate):
    iteration, estimator = after(3, [rate], safety_factor=7)
    error, bound = estimator.from_last_step(iteration)
    assert error == pytest.approx(iteration.iterate.error) and bound == pytest.approx(7 * error)
    assert iteration.iterate.cycles == 3


@pytest.mark.parametrize(("steps", "rate"), [(1, 0.02), (3, 0.3), (3, 0.99)])
def test_there_is_no_steady_rate_after_one_step_or_in_slow_ones(steps, rate):
    iteration, estimator = after(steps, [rate])
    assert estimator.from_last_step(iteration) is None


@pytest.mark.parametrize("rate", [0.02, 0.3, 0.75])
def test_the_next_correction_gives_the_error_and_serves_the_next_step(rate):
    iteration, estimator = after(4, [rate])
    assert estimator.from_next_correction(iteration).error == pytest.approx(iteration.iterate.error)
    iteration.step([])
    assert iteration.iterate.cycles == 5


def test_a_mode_that_the_cycle_hardly_sees_is_covered_only_by_the_safety_factor():
    iteration, estimator = after(4, [0.02, 0.99], a=[1, 1e-9], safety_factor=100)
    error, bound = estimator.from_next_correction(iteration)
    assert error < iteration.iterate.error / 10 and bound >= 0.999 * iteration.iterate.error
