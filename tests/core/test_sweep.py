"""Short versions of benchmarks/hard.py; --full runs them at its size."""

import pytest

from benchmarks.assembly import assemble
from benchmarks.hard import hard_cases, sweep
from ugrid_core import solve


@pytest.mark.timeout(1200)
def test_hard_operators_stay_within_their_iterations(full):
    for name, problem, most in hard_cases(1025 if full else 385):
        result = solve(problem, method="ugrid")
        assert result.iterations <= most, name
        assert assemble(problem).residual(result.solution) <= 1.05e-8, name


@pytest.mark.timeout(1200)
def test_random_problems_are_solved_and_never_falsely(full):
    found = sweep(*((1000, 200) if full else (200, 90)))
    solved = sum(count for outcome, count in found.outcomes.items() if outcome.startswith("solved"))
    assert not found.falsely_converged
    assert solved >= 0.99 * (solved + len(found.unsolved)), found.unsolved
    assert solved > 0.8 * found.outcomes.total()
    assert sum(0.1 <= ratio <= 10 for ratio in found.estimates.values()) >= 0.95 * len(found.estimates) > 50
