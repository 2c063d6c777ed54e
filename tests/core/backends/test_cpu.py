"""The Numba kernels against the torch definition."""

import gc
import subprocess
import sys
import threading

import numba
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.problems import blobs
from ugrid_core import Helmholtz, Poisson, Solver, solve
from ugrid_core.backends.check import KernelMismatch, check_backend
from ugrid_core.backends.cpu import CpuBackend
from ugrid_core.backends.reference import TorchBackend
from ugrid_core.discretise import discretise
from ugrid_core.models.taps import expand, untrained
from ugrid_core.models.ugrid import UGrid
from ugrid_core.native import cores, memory
from ugrid_protocol import gallery, machine


def prepared(backend, problem, depth, precision="float32"):
    iterate = backend.load(discretise(problem))
    iterate.prepare(precision, 1)
    iterate.start(0.0)
    iterate.measure()
    return iterate, backend.hierarchy(iterate.finest(True), depth, False)


@settings(max_examples=25)
@given(
    name=st.sampled_from(gallery.NAMES),
    equation=st.sampled_from(["poisson", "poisson", "helmholtz", "convection_diffusion"]),
    shape=st.tuples(st.integers(3, 200), st.integers(3, 330)),
)
def test_kernels_and_torch_module_agree_to_float32_rounding(name, equation, shape):
    problem, backend = gallery.problem(name, equation, shape), CpuBackend()
    weights = Solver().models.choose(problem).weights
    (fast, fast_levels), (plain, plain_levels) = (prepared(b, problem, 4) for b in (backend, TorchBackend()))
    for level in plain_levels.levels:
        assert np.abs(fast_levels.stencil(level.depth) - level.stencil.numpy()).max() < 1e-4
    e = backend.cycle(fast_levels, backend.learned(expand(weights), "float32"))(fast.r)
    with torch.no_grad():
        expected = UGrid(weights)(plain_levels, plain.r).numpy()
    assert np.abs(backend.dense(fast.finest(True), e) - expected).max() <= 5e-4 * np.abs(expected).max()


def test_coarse_stencil_is_the_galerkin_product():
    from ugrid_core.backends.reference.stencils import apply, interpolate, restrict

    problem = gallery.problem("lock", "convection_diffusion", (30, 41))
    iterate = (backend := TorchBackend()).load(discretise(problem))
    iterate.prepare("float64", 1)
    coarse = backend.coarsen(fine := iterate.finest(False), upwinded=True)
    v = torch.tensor(np.random.default_rng(0).normal(size=coarse.shape))
    through_fine = restrict(coarse.restriction, apply(fine.stencil, interpolate(coarse.interpolation, v, fine.shape)))
    assert torch.allclose(apply(coarse.stencil, v), through_fine, atol=1e-12)


def test_self_check_passes_and_can_fail():
    class Skewed(CpuBackend):
        def learned(self, kernels, precision):
            return super().learned([level * 1.01 for level in kernels], precision)

    check_backend(CpuBackend())
    with pytest.raises(KernelMismatch, match="learned cycle"):
        check_backend(Skewed())


def test_constant_coefficients_store_stencils_only_near_boundaries():
    constant, varying = (
        prepared(CpuBackend(), gallery.problem("laplace_square", equation, 1025), 6)[1].nbytes
        for equation in ("poisson", "convection_diffusion")
    )
    assert constant < 0.11 * varying


@pytest.mark.parametrize("equation", ["poisson", "convection_diffusion"])
@pytest.mark.parametrize("shape", [(400, 517), (1203, 130), (38, 3000)])
def test_thread_count_does_not_change_the_answer(monkeypatch, equation, shape):
    """Rows are shared out as for that many threads, whatever this machine has."""
    problem, solutions = gallery.problem("bag", equation, shape), []
    for threads in (1, 2, 3, 16):
        monkeypatch.setattr(cores, "most_threads", lambda threads=threads: threads)
        monkeypatch.setattr(numba, "get_num_threads", lambda threads=threads: threads)
        solutions.append(solve(problem, rtol=1e-4).solution)
    assert all(np.array_equal(solution, solutions[0]) for solution in solutions[1:])


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"box/cpu.max": "150000 100000"}, 2),
        ({"box/cpu.max": "max 100000", "cpu.max": "400000 100000"}, 4),
        ({"cpu/box/cpu.cfs_quota_us": "20000", "cpu/box/cpu.cfs_period_us": "100000"}, 1),
        ({"cpu/box/cpu.cfs_quota_us": "-1", "cpu/box/cpu.cfs_period_us": "100000"}, 32),
    ],
)
def test_threads_follow_a_containers_quota(monkeypatch, tmp_path, files, expected):
    for name, text in (files | {"own": "0::/box\n3:cpu,cpuacct:/box"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    for name, value in {"CGROUPS": tmp_path, "OWN_GROUPS": tmp_path / "own", "machine_cores": lambda: 32}.items():
        monkeypatch.setattr(machine, name, value)
    assert machine.usable_cores() == expected


def test_levels_that_outgrow_one_allocation_agree_with_torch():
    problem = gallery.problem("poisson_square", "convection_diffusion", (523, 530))
    (_, fast), (_, plain) = (prepared(backend, problem, 6) for backend in (CpuBackend(), TorchBackend()))
    assert len(fast.arrays) > 4
    for level in plain.levels:
        assert np.abs(fast.stencil(level.depth) - level.stencil.numpy()).max() < 1e-4


@pytest.mark.parametrize(("k2", "pivots"), [(0.0, False), (2.0, True)])
def test_the_last_level_pivots_only_where_it_must(k2, pivots):
    mask = blobs(np.random.default_rng(1), (41, 75), 5, 0.3)
    corrections, problem = [], Helmholtz(boundary_mask=mask, rhs=1, k2=k2)
    for backend in (TorchBackend(), CpuBackend()):
        iterate, levels = prepared(backend, problem, 1, "float64")
        e = backend.cycle(levels, backend.learned(expand(untrained()), "float64"))(iterate.r)
        corrections.append(np.asarray(backend.dense(iterate.finest(True), e)))
    assert (levels.factors is not None) == pivots
    assert np.abs(corrections[0] - corrections[1]).max() < 1e-8 * np.abs(corrections[0]).max()


@pytest.mark.parametrize("stretch", [1, 2, 50])
def test_garbage_in_fresh_memory_is_never_read(monkeypatch, stretch):
    mask = blobs(np.random.default_rng(0), (150, 260), 14, 0.6)
    problem = Poisson(boundary_mask=mask, rhs=1, spacing=(1, stretch))
    clean, allocate = solve(problem), memory.empty

    def poisoned(shape, dtype, margin=0, zeroed=False):
        array = allocate(shape, dtype, margin, zeroed)
        array.view(np.uint8).fill(0 if zeroed else 255)
        return array

    monkeypatch.setattr(memory, "empty", poisoned)
    assert np.array_equal(solve(problem).solution, clean.solution)


def test_a_forked_process_solves_and_exits():
    script = """
import multiprocessing
from ugrid_core import Poisson, solve
def middle(rhs):
    return solve(Poisson(shape=(300, 300), rhs=rhs)).solution[150, 150]
here = middle(1)
with multiprocessing.get_context("fork").Pool(2) as pool:
    assert pool.map(middle, [1, 1]) == [here, here]
middle(2)  # the interpreter ends while a helper is still awake
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)


def test_a_view_of_a_solution_keeps_its_memory():
    problem = gallery.problem("cat", size=257)
    view = solve(problem).solution[100:]
    kept = view.copy()
    gc.collect()
    threads = [threading.Thread(target=solve, args=(problem.replace(rhs=k),)) for k in range(3)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert np.array_equal(view, kept)


@pytest.mark.parametrize("size", [0, 5, 100_000])
def test_a_vector_of_any_size_has_zeros_on_both_sides(size):
    vector = memory.with_margins((size,), np.float32)
    whole = vector.base.reshape(-1)
    start = (vector.ctypes.data - whole.ctypes.data) // 4
    assert whole[start - 16 : start].tolist() == whole[start + size : start + size + 16].tolist() == [0] * 16
