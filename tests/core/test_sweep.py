"""Short versions of benchmarks/hard.py and benchmarks/sweep.py; --full runs them at their sizes."""

import numpy as np
import pytest

from benchmarks.assembly import assemble
from benchmarks.hard import hard_cases
from benchmarks.laws import BALANCES, FURTHER, MANUFACTURED, Trial, trial
from benchmarks.laws.manufactured import Manufactured
from benchmarks.laws.orders import SIZES, errors_on_grids, stated_order
from benchmarks.sweep import direct_elimination, judge, judge_both, sweep
from benchmarks.variations import varied_problem
from ugrid_core import NotConverged, solve


@pytest.mark.timeout(1200)
def test_hard_operators_stay_within_their_iterations(full):
    for name, problem, most in hard_cases(1025 if full else 385):
        result = solve(problem, method="ugrid")
        assert result.iterations <= most, name
        assert assemble(problem).residual(result.solution) <= 1.05e-8, name


@pytest.mark.timeout(2400)
def test_random_problems_are_never_wrong_in_silence(full):
    found = sweep(range(20_000), 120) if full else sweep(range(800), 70)
    assert found.silently_wrong == [] and not [each for each in found.judged if "crashed" in each.outcome]
    assert found.lawless == []
    checks = [*BALANCES, *FURTHER, MANUFACTURED, direct_elimination]
    assert len({law for each in found.judged for law, *_ in each.measures}) == len(checks)
    assert len(found.well_posed) > 0.9 * len(found.judged)
    assert len(found.warned) + len(found.unsolved) < 0.01 * len(found.well_posed), (found.warned, found.unsolved)
    assert sum(0.1 <= ratio <= 10 for ratio in found.estimates.values()) >= 0.95 * len(found.estimates) > 100


def test_on_average_each_output_has_its_stated_order():
    """One case cannot show that: the error of a curved shape jumps about from grid to grid.

    Beside curved walls, the largest error over h still grows up to about 200 cells a side, so those get finer grids.
    """
    orders = {}
    for seed in range(40):
        case = Manufactured(rng := np.random.default_rng(seed))
        few, many = (120, 480) if (case.body, case.axes) == ("walls", 2) else SIZES[case.axes]
        (_, coarse), (_, fine) = errors_on_grids(case, rng, (few, many))
        for output in fine:
            found = np.log(coarse[output] / fine[output]) / np.log(many / few)
            orders.setdefault((output, stated_order(case, output)), []).append(found)
    assert len(orders) == 9 and [key for key, found in orders.items() if np.median(found) < key[1] - 0.2] == []


@pytest.mark.parametrize("law", [*BALANCES, *FURTHER, MANUFACTURED, direct_elimination], ids=lambda law: law.__name__)
def test_each_law_notices_outputs_that_are_a_little_off(law, monkeypatch):
    rng = np.random.default_rng(0)

    def slightly_wrong(problem):
        result, factor = solve(problem), 1 + rng.uniform(0.02, 0.2)
        result.solution = None if result.solution is None else result.solution * factor
        result.flows = result.flows and result.flows | {"source": result.flows["source"] * factor}
        if result.transport:
            result.transport.effective_conductivity *= factor
        return result

    monkeypatch.setattr(trial, "solve", slightly_wrong)
    if law.__name__ == "scaling":
        from ugrid_core.inverse.sensitivity import Gradients

        monkeypatch.setattr(Gradients, "_links", lambda *_: None)
    trials = (Trial(seed, varied_problem(seed, 12), 12) for seed in range(60))
    assert any(size > trial.BROKEN for each in trials for _, size in law(each))


@pytest.mark.parametrize("seed", [2201, 2885])
def test_an_error_that_a_flow_traps_near_the_rounding_floor_is_seen(seed):
    found = judge(seed, 120)
    assert found.solved and not found.warned and found.error <= 1


def test_a_trapped_error_is_seen_by_levels_that_hold_a_constant_exactly():
    found = judge_both(340830, 50)
    assert found.solved and not found.warned and found.error <= 1


def test_a_closed_region_that_drifts_does_not_excuse_the_error():
    assert judge(16691, 120).outcome == "not solved: singular"


@pytest.mark.parametrize("seed", [107808, 118155])
def test_a_closed_flow_that_is_out_of_balance_fails_even_where_the_error_alone_decides(seed):
    with pytest.raises(NotConverged, match="out of balance"):
        solve(varied_problem(seed, 50))


def test_an_operator_that_needs_no_coarse_level_is_solved():
    found = judge(5447, 120)
    assert found.solved and not found.warned and found.error <= 1
