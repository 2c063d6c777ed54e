"""The language that the CPU kernels are written in."""

import numpy as np
import pytest

from ugrid_core.backends.cpu.tracing import FLOAT64, LANES, Variable, caching, either, kernel, loop, team, when
from ugrid_core.backends.cpu.tracing.simd import first, spread, total


@pytest.fixture(autouse=True)
def no_disk_cache(monkeypatch):
    """The cache is keyed by the back end's sources, so it would not see a change to a kernel in this file."""
    monkeypatch.setattr(caching._Cache, "load_overload", lambda *_: None)
    monkeypatch.setattr(caching._Cache, "save_overload", lambda *_: None)


def test_a_mask_keeps_a_loop_within_its_array():
    @kernel
    def double_and_sum(x, out):
        running = Variable(spread(0, FLOAT64))
        for j in loop(0, x.size, LANES):
            within = first(x.size - j)
            running.add(x.load(j, within))
            x.store(j, 2 * x.load(j, within), within)
        out.set_item(0, total(running.get()))

    x, out = np.arange(64, dtype=np.float32), np.zeros(1)
    double_and_sum(x[:37], out)
    assert out[0] == sum(range(37)) and x.tolist() == [*range(0, 74, 2), *range(37, 64)]


def test_a_team_does_every_task_once():
    @kernel
    def mark(counts, threads):
        for member in team(threads):
            for task in member.tasks(counts.size):
                for odd in either(task % 2 == 1):
                    with when(task != 4):
                        counts.set_item(task, counts.item(task) + (10 if odd else 1))

    for threads in (1, 2, 9):
        mark(counts := np.zeros(7, np.int64), threads)
        assert counts.tolist() == [1, 10, 1, 10, 0, 10, 1]


def test_pythons_own_branch_on_a_run_time_value_is_refused():
    @kernel
    def mistaken(x):
        if x.size > 0:
            x.set_item(0, 1)

    with pytest.raises(TypeError, match="known only at run time"):
        mistaken(np.zeros(1))
