from types import SimpleNamespace

import pytest

from tests.core.iteration.modes import iterating
from ugrid_core.iteration.criteria.conductivity import ConductivityCriterion
from ugrid_core.iteration.loop import iterate_until


def criterion(percolates=True):
    return ConductivityCriterion(SimpleNamespace(percolates=percolates, hidden_energy=0.0), 1e-6)


@pytest.mark.parametrize("rate", [0.1, 0.4, 0.65])
def test_the_energy_is_right_when_u_has_half_its_digits(rate):
    assert iterate_until([found := criterion()], iteration := iterating([rate, rate / 2])) is None
    assert found.energy - 1 <= found.error <= 1e-6 and iteration.iterate.error > 1e-6


def test_an_energy_that_rests_because_the_steps_do_nothing_proves_nothing():
    assert iterate_until([found := criterion()], iterating([1 - 1e-9])) == "stalled" and not found.is_met


def test_asking_twice_about_one_u_is_no_sign_of_rest():
    found, iteration = criterion(), iterating([0.5])
    for _ in range(3):
        assert [found.judge(iteration) for _ in range(3)] == ["step"] * 3
        iteration.step([])


def test_with_no_path_it_takes_no_step():
    assert iterate_until([found := criterion(percolates=False)], iteration := iterating([0.5])) is None
    assert (found.energy, found.error, iteration.count) == (0, 0, 0)
