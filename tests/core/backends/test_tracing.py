"""The language that the CPU kernels are written in."""

import time
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
from numba.core.caching import FunctionCache

from benchmarks.processes import until
from ugrid_core.native.tracing import (
    FLOAT64,
    LANES,
    Variable,
    arrays,
    either,
    integer,
    kernel,
    loop,
    shared_loop,
    start_helpers,
    when,
)
from ugrid_core.native.tracing.simd import first, spread, total


@pytest.fixture(autouse=True)
def no_disk_cache(monkeypatch):
    """The cache is keyed by the back end's sources, so it would not see a change to a kernel in this file."""
    monkeypatch.setattr(FunctionCache, "_load_overload", lambda *_: None)
    monkeypatch.setattr(FunctionCache, "save_overload", lambda *_: None)


def test_a_mask_keeps_a_loop_within_its_array():
    @kernel
    def double_and_sum(x, out):
        running = Variable(spread(0, FLOAT64))
        for j in loop(0, x.size, LANES):
            within = first(x.size - j)
            running.add(x.load(j, within))
            x.store(j, 2 * x.load(j, within), x.size - j)
        out.set_item(0, total(running.get()))

    x, out = np.arange(64, dtype=np.float32), np.zeros(1)
    double_and_sum(x[:37], out)
    assert out[0] == sum(range(37)) and x.tolist() == [*range(0, 74, 2), *range(37, 64)]


def test_a_store_takes_a_mask_by_name_or_in_the_place_of_a_count():
    @kernel
    def clear_negatives(x, y):
        x.store(0, 0, x[0] < 0)
        y.store(0, 0, mask=y[0] < 0)

    x, y = np.tile(np.float32([-1, 2]), (2, LANES // 2))
    clear_negatives(x, y)
    assert x.tolist() == y.tolist() == [0, 2] * (LANES // 2)


def test_a_shared_loop_takes_every_index_once():
    @kernel
    def mark(counts, threads):
        for _, index in shared_loop(counts.size, threads):
            for odd in either(index % 2 == 1):
                with when(index != 4):
                    counts.set_item(index, counts.item(index) + (10 if odd else 1))

    def caller(threads):
        counts = np.zeros(600, np.int64)
        for _ in range(3000):
            mark(counts, threads)
        return counts.tolist()

    start_helpers()
    expected = [0 if index == 4 else 30_000 if index % 2 else 3000 for index in range(600)]
    with ThreadPoolExecutor(3) as callers:  # they compete for the same helpers
        assert list(callers.map(caller, (1, 2, 9))) == [expected] * 3


@pytest.mark.skipif(numba.config.NUMBA_NUM_THREADS < 2, reason="needs a second core")
def test_a_helper_that_has_gone_to_sleep_joins_in_again():
    @kernel
    def note_threads(numbers):
        for thread, index in shared_loop(numbers.size, integer(2)):
            numbers.set_item(index, thread)

    start_helpers()
    note_threads(numbers := np.zeros(10**6, np.int64))
    time.sleep(0.2)
    until(lambda: note_threads(numbers) or numbers.any(), 30, "a helper")


def test_pythons_own_branch_on_a_run_time_value_is_refused():
    @kernel
    def mistaken(x):
        if x.size > 0:
            x.set_item(0, 1)

    with pytest.raises(TypeError, match="known only at run time"):
        mistaken(np.zeros(1))


@pytest.mark.parametrize("wide", [False, True])
def test_both_forms_of_the_stores_and_gathers_agree_with_numpy(monkeypatch, wide):
    monkeypatch.setattr(arrays, "has_avx512", lambda: wide)

    def pick(table, indices, count, out):
        out[0].store(0, table.gather(indices[0]), count)
        out[1].store(0, table.look_up(indices[0]), count)

    compiled, table = kernel(pick), np.arange(16.0) ** 2 + 1
    indices = np.random.default_rng(0).permutation(16).astype(np.int32)
    for count in range(-2, 19):
        compiled(table, indices, count, out := np.zeros((2, 20)))
        expected = np.pad(table[indices][: max(count, 0)], (0, 20))[:20]
        assert out.tolist() == [expected.tolist()] * 2


@pytest.mark.parametrize("wide", [False, True])
def test_both_forms_of_packing_agree_with_numpy(monkeypatch, wide):
    monkeypatch.setattr(arrays, "has_avx512", lambda: wide)

    def pack_and_unpack(values, packed, unpacked):
        packed.store_packed(integer(2), values[0], values[0] > 0)
        unpacked[0] = packed.load_packed(integer(2), values[0] > 0)

    values = np.random.default_rng(0).standard_normal(LANES, np.float32)
    kernel(pack_and_unpack)(values, packed := np.zeros(20, np.float32), unpacked := np.ones(LANES, np.float32))
    assert packed.tolist() == np.pad(values[values > 0], (2, 20))[:20].tolist()
    assert unpacked.tolist() == values.clip(0).tolist()
