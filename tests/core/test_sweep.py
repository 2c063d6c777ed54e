"""Short versions of benchmarks/hard.py and benchmarks/sweep.py; --full runs them at their sizes."""

import pytest

from benchmarks.assembly import assemble
from benchmarks.hard import hard_cases
from benchmarks.sweep import judge, sweep
from ugrid_core import solve


@pytest.mark.timeout(1200)
def test_hard_operators_stay_within_their_iterations(full):
    for name, problem, most in hard_cases(1025 if full else 385):
        result = solve(problem, method="ugrid")
        assert result.iterations <= most, name
        assert assemble(problem).residual(result.solution) <= 1.05e-8, name


@pytest.mark.timeout(2400)
def test_random_problems_are_never_wrong_in_silence(full):
    found = sweep(range(20_000), 120) if full else sweep(range(600), 70)
    assert found.silently_wrong == [] and not [each for each in found.judged if "crashed" in each.outcome]
    assert len(found.well_posed) > 0.9 * len(found.judged)
    assert len(found.warned) + len(found.unsolved) < 0.01 * len(found.well_posed), (found.warned, found.unsolved)
    assert sum(0.1 <= ratio <= 10 for ratio in found.estimates.values()) >= 0.9 * len(found.estimates) > 100


@pytest.mark.parametrize("seed", [2201, 2885])
def test_an_error_that_a_flow_traps_near_the_rounding_floor_is_seen(seed):
    found = judge(seed, 120)
    assert found.solved and not found.warned and found.error <= 1


def test_a_closed_region_that_drifts_does_not_excuse_the_error():
    assert judge(16691, 120).outcome == "not solved: singular"


def test_an_operator_that_needs_no_coarse_level_is_solved():
    found = judge(5447, 120)
    assert found.solved and not found.warned and found.error <= 1
