"""Connected levels: materials, pores, mazes and volumes; and the transport figures that come from them."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from benchmarks import media
from benchmarks.assembly import assemble
from benchmarks.materials import estimate_ratios
from tests.helpers import assert_solves
from ugrid_core import ConvectionDiffusion, Helmholtz, InvalidProblem, Poisson, Solver, solve, transport
from ugrid_core.backends.check import Case, exercise
from ugrid_core.backends.cpu import CpuBackend
from ugrid_core.backends.reference import TorchBackend
from ugrid_core.native import memory
from ugrid_protocol import gallery
from ugrid_protocol.gallery.volumes import smooth_noise
from ugrid_protocol.transport import transport_problems


@pytest.mark.parametrize("kind", media.KINDS)
def test_each_kind_is_solved_by_the_first_strategy(kind):
    assert_solves(problem := media.KINDS[kind](300), result := solve(problem))
    assert len(result.attempts) == 1 and result.iterations <= 25 and not result.warnings


def _valleys(n, blur):
    """A network of barriers, 1e5 deep, with a crease along the bottom of each unless it is blurred."""
    side = smooth_noise((n, n), 4, 1) > 0
    distance = ndimage.distance_transform_cdt(side == ndimage.binary_erosion(side), "taxicab")
    return np.exp(ndimage.gaussian_filter(2.0 * np.minimum(distance, 6), blur))


@pytest.mark.parametrize("backend", [CpuBackend(), TorchBackend()], ids=["numba", "torch"])
@pytest.mark.parametrize("blur", [0, 2.5])
def test_narrow_barriers_are_not_lost_on_coarser_levels(backend, blur):
    pillars = smooth_noise((280, 280), 12, 2) > 1.5
    problem = media.channel(280, pillars, conductivity=_valleys(280, blur), spacing=0.01)
    result, exact = Solver(backend=backend).solve(problem), assemble(problem).solve()
    assert [attempt.strategy for attempt in result.attempts] == ["learned cycle on connected levels"]
    assert np.abs(result.solution - exact).max() <= min(1e-5, 10 * result.error_estimate) and result.iterations <= 14


@pytest.mark.parametrize("corridor", [1, 3])
def test_mazes(corridor):
    assert_solves(problem := media.maze(257, corridor), result := solve(problem))
    assert len(result.attempts) == 1 and result.iterations <= 40


@pytest.mark.parametrize("name", gallery.VOLUMES)
@pytest.mark.parametrize("equation", ["poisson", "helmholtz", "convection_diffusion"])
def test_gallery_volumes(name, equation):
    problem = gallery.problem(name, equation, (19, 24, 21))
    exact, result = assemble(problem).balanced().solve(), solve(problem)
    assert np.abs(result.solution - exact).max() <= 1e-5 * np.ptp(exact) and len(result.attempts) == 1


def test_the_error_estimate_sees_weakly_coupled_regions():
    ratios = estimate_ratios(129)
    assert len(ratios) >= 8 and all(0.1 <= ratio <= 10 for ratio in ratios.values()), ratios


def test_closed_pores_with_no_source_count_against_no_limit():
    pores = np.ones((401, 401), bool)
    pores[1::2, 1::2] = pores[199] = False
    problem = media.channel(401, pores, closed_pores=True, method="direct")
    result = Solver(factor_memory=1000 * 2500).solve(problem)
    assert np.allclose(result.solution[199], np.linspace(1, 0, 401)) and not result.solution[:199].any()


@settings(max_examples=20)
@given(st.lists(st.integers(6, 30), min_size=2, max_size=3), st.booleans(), st.integers(0, 99))
def test_the_kernels_agree_with_the_torch_definition(shape, periodic, seed):
    kappa = np.exp(2 * np.random.default_rng(seed).normal(size=shape)) * (smooth_noise(shape, 1, seed) > -0.6)
    sides = {"x-": {"value": 1}, "x+": {"h": 1, "ambient": 0}, "y": "periodic" if periodic else "insulated"}
    case = [Case(Helmholtz(conductivity=kappa, k2=-1e-3, rhs=0.1, sides=sides), "float32", "connected cycle")]
    for (name, _, found), (_, _, expected) in zip(
        exercise(CpuBackend(), case), exercise(TorchBackend(), case), strict=True
    ):
        assert not name.startswith("solution") or np.abs(found - expected).max() <= 1e-3 * np.abs(expected).max()


@pytest.mark.parametrize("problem", [media.KINDS["porous"](150), gallery.problem("composite", size=37)], ids=str)
def test_garbage_in_fresh_memory_is_never_read(monkeypatch, problem):
    clean, allocate = solve(problem), memory.empty

    def poisoned(shape, dtype, margin=0, zeroed=False):
        (array := allocate(shape, dtype, margin, zeroed)).view(np.uint8).fill(0 if zeroed else 255)
        return array

    monkeypatch.setattr(memory, "empty", poisoned)
    assert np.array_equal(solve(problem).solution, clean.solution)


@pytest.mark.parametrize("shape", [(12, 7), (12, 5, 9), (12, 1, 1)])
def test_layers_give_the_harmonic_and_arithmetic_means(shape):
    layers = np.random.default_rng(0).choice([1.0, 0.01, 30], shape[0])
    kappa = np.broadcast_to(layers.reshape(-1, *[1] * (len(shape) - 1)), shape)
    across, *along = transport(kappa, "all", spacing=[0.1, 0.2, 0.3][: len(shape)])
    assert across.effective_conductivity == pytest.approx(1 / np.mean(1 / layers), rel=1e-4)
    for each in along:
        assert (each.effective_conductivity, each.tortuosity) == pytest.approx((layers.mean(), 1), rel=1e-4)
    assert across.result.solution is None and across.volume_fraction == 1


def test_no_path_gives_zero_and_no_error():
    pores = smooth_noise((20, 21, 22), 2, 0) > -0.5
    pores[10] = False
    blocked = transport(pores, 0)
    assert (blocked.effective_conductivity, blocked.tortuosity, blocked.percolates) == (0, math.inf, False)
    assert blocked.volume_fraction == pores.mean() and transport(pores, 1).percolates
    assert transport(np.zeros((4, 4, 4))).effective_conductivity == 0


@pytest.mark.parametrize("tolerance", [1e-2, None, 1e-8])
@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("materials", [{1: 1}, {0: 1e-5, 1: 1}])
def test_transport_is_as_right_as_it_says(tolerance, periodic, materials):
    labels = (smooth_noise((26, 23, 25), 1.2, 1) > 0.5).astype(np.uint8)
    options = {"materials": materials, "periodic": periodic, "tolerance": tolerance}
    found, exact = transport(labels, 0, **options), assemble(transport_problems(labels, 0, **options)[0]).solve()
    kappa = np.array([materials.get(0, 0), 1])[labels]
    missed_by = abs(found.effective_conductivity / ((2 * kappa[0] * (1 - exact[0])).mean() * 26) - 1)
    assert missed_by <= (tolerance or 1e-4) and missed_by <= 3 * found.error + 1e-10
    assert found.tortuosity == pytest.approx(kappa.mean() / found.effective_conductivity)


@pytest.mark.parametrize(
    ("problem", "key"),
    [
        (Helmholtz(shape=(90,) * 3, k2=1, rhs=1), "k2"),
        (ConvectionDiffusion(shape=(90,) * 3, velocity_z=50, rhs=1), "scheme"),
    ],
)
def test_what_no_cycle_solves_goes_to_direct_or_is_refused_at_once(problem, key):
    with pytest.raises(InvalidProblem) as caught:
        solve(problem, on_iteration=lambda *_: pytest.fail("it began"))
    assert caught.value.key == key
    assert_solves(small := problem.replace(shape=(14, 15, 16)), result := solve(small))
    assert result.method == "direct"


def test_a_volume_that_cannot_fit_is_refused_with_the_amount():
    with pytest.raises(MemoryError, match=r"needs about 7\.\d+ GiB, and only 1 GiB"):
        Solver(solve_memory=2**30).solve(Poisson(shape=(512,) * 3, rhs=1))
