"""Answers against a sparse direct solve and against known solutions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.assembly import assemble
from benchmarks.problems import blobs, coordinates, smooth
from tests.helpers import assert_solves, ring
from ugrid_core import ConvectionDiffusion, Helmholtz, NotConverged, Poisson, Solver, solve
from ugrid_core.models import taps
from ugrid_core.models.files import Model
from ugrid_protocol import gallery
from ugrid_protocol.problem import EQUATIONS

SIDES = st.sampled_from([3, 4, 5, 16, 17, 18, 31, 33, 34, 50, 64, 67, 97, 130])


@pytest.mark.parametrize("equation", EQUATIONS)
@given(
    shape=st.tuples(SIDES, SIDES),
    seed=st.integers(0, 2**32),
    share=st.floats(0, 0.7),
    stretch=st.floats(0.7, 1.4),
)
def test_agrees_with_sparse_lu(equation, shape, seed, share, stretch):
    rng, h = np.random.default_rng(seed), 1 / max(shape)
    own = {
        "poisson": {"conductivity": 1 + rng.random(shape) if seed % 2 else 3.0},
        "helmholtz": {"k2": rng.uniform(-50, 8, shape)},
        "convection_diffusion": {
            "velocity_x": smooth(rng, shape, 5) / h,
            "velocity_y": rng.uniform(-0.5, 0.5, shape) / h,
            "beta": rng.uniform(0, 9, shape),
            "alpha": 1.5,
            "scheme": ["central", "upwind"][seed % 2],
        },
    }
    problem = EQUATIONS[equation](
        boundary_mask=blobs(rng, shape, rng.uniform(0.5, 6), share),
        boundary_values=rng.normal(size=shape),
        rhs=rng.normal(size=shape).astype(np.float32),
        spacing=(h, h * stretch),
        method="ugrid",
        rtol=1e-10,
        **own[equation],
    )
    assert_solves(problem, solve(problem), 1e-7)


def orders(errors):
    return np.log2(np.divide(errors[:-1], errors[1:]))


def manufactured(y, x):
    """u, ∂u/∂y, ∂u/∂x and ∇²u."""
    u = np.sin(2 * x + 0.3) * np.exp(y)
    return u, u, 2 * np.cos(2 * x + 0.3) * np.exp(y), -3 * u


@pytest.mark.parametrize(
    ("case", "order"), [("poisson", 2), ("conductivity", 2), ("helmholtz", 2), ("central", 2), ("upwind", 1)]
)
def test_order_of_accuracy(case, order):
    errors = []
    for n in (33, 65, 129):
        y, x = coordinates((n, 2 * n - 1))
        u, uy, ux, laplacian = manufactured(y, x)
        common = {"boundary_values": u, "spacing": (y[1, 0], x[0, 1]), "rtol": 1e-12}
        if case == "poisson":
            problem = Poisson(rhs=laplacian, **common)
        elif case == "conductivity":
            kappa = np.exp(2 * x - y)
            problem = Poisson(rhs=kappa * (laplacian + 2 * ux - uy), conductivity=kappa, **common)
        elif case == "helmholtz":
            problem = Helmholtz(rhs=laplacian + (5 + x) * u, k2=5 + x, **common)
        else:
            rhs = 8 * y * ux - 6 * uy - 0.5 * laplacian + x * u
            problem = ConvectionDiffusion(
                rhs=rhs, velocity_x=8 * y, velocity_y=-6, alpha=0.5, beta=x, scheme=case, **common
            )
        errors.append(np.abs(solve(problem).solution - u).max())
    assert orders(errors) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize("case", ["plain", "conductivity", "flow", "all round"])
def test_walls_with_flux_are_second_order(case):
    errors = []
    for n in (32, 64, 128):
        h = 1 / n
        y, x = np.meshgrid(*[(np.arange(n + 2) - 0.5) * h] * 2, indexing="ij")  # the walls lie at 0 and 1
        u, uy, ux, laplacian = manufactured(y, x)
        kappa = (lambda y, x: np.exp(x + y)) if case == "conductivity" else (lambda y, x: 2.0)
        wall, flux = ring(u.shape), np.zeros(u.shape)
        wall[-1] = case == "all round"
        for side, sign in ((0, -1), (-1, 1)):
            flux[:, side] = sign * kappa(y[:, 0], -side) * manufactured(y[:, 0], -side)[2]
            flux[side] = sign * kappa(-side, x[0]) * manufactured(-side, x[0])[1]
        common = {"wall_mask": wall, "wall_flux": flux, "boundary_values": u, "spacing": h, "rtol": 1e-11}
        rhs = kappa(y, x) * (laplacian + (ux + uy) * (case == "conductivity"))
        inside = np.s_[1:-1, 1:-1]
        if case == "all round":  # the midpoint rule leaves an imbalance of order h²
            rhs += (flux[[0, -1], 1:-1].sum() + flux[1:-1, [0, -1]].sum()) * h - rhs[inside].mean()
            u = u - u[inside].mean()
        if case == "flow":
            problem = ConvectionDiffusion(rhs=3 * ux - uy - rhs, velocity_x=3, velocity_y=-1, alpha=2, **common)
        else:
            problem = Poisson(rhs=rhs, conductivity=kappa(y, x), **common)
        solution = solve(problem).solution
        assert not solution[wall].any()
        errors.append(np.abs(solution - u)[inside].max())
    assert orders(errors) == pytest.approx(2, abs=0.15)


def test_two_layer_slab_has_its_exact_flux():
    _, x = coordinates((20, 102))
    wall = np.zeros(x.shape, bool)
    wall[[0, -1]] = True
    kappa, h = np.where(x < 0.5, 400.0, 0.04), x[0, 1]
    u = solve(Poisson(conductivity=kappa, wall_mask=wall, boundary_values=x * 80, spacing=h, rtol=1e-13)).solution
    faces = 2 / (1 / kappa[1:-1, 1:] + 1 / kappa[1:-1, :-1])
    assert faces * np.diff(u[1:-1]) / h == pytest.approx(80 / (0.5 / 400 + 0.5 / 0.04), rel=1e-7)


@pytest.mark.parametrize("equation", EQUATIONS)
@pytest.mark.parametrize("name", gallery.NAMES)
def test_gallery_converges_fast_with_an_honest_error_estimate(name, equation):
    problem = gallery.problem(name, equation, 129)
    system = assemble(problem)
    exact = system.solve()
    for rtol, most in ((1e-2, 3), (1e-4, 5), (1e-6, 7), (1e-8, 9)):
        result = solve(problem, rtol=rtol)
        assert (result.method, result.warnings if rtol < 1e-2 else []) == ("ugrid", [])
        assert result.iterations <= most
        assert result.relative_residual == pytest.approx(system.residual(result.solution), rel=1e-3)
        assert 0.1 < result.error_estimate / np.abs(result.solution - exact).max() < 10


@pytest.mark.parametrize("equation", EQUATIONS)
def test_shipped_weights_need_at_most_60_percent_of_the_untrained_iterations(equation):
    solver = Solver()
    solver.models.add(Model("untrained", "ugrid", equation, taps.untrained()))
    problems = [gallery.problem(name, equation, 257) for name in gallery.NAMES]
    trained, untrained = (sum(solver.solve(p, model=m).iterations for p in problems) for m in (None, "untrained"))
    assert trained <= 0.6 * untrained


def test_history_starts_at_the_guess_and_follows_the_callback():
    problem = gallery.problem("star", size=65, initial_guess=3.0)
    system, heard = assemble(problem), []
    result = solve(problem, on_iteration=lambda *pair: heard.append(pair))
    assert result.residual_history[0] == pytest.approx(system.residual(np.full(problem.shape, 3.0)))
    assert heard == list(enumerate(result.residual_history))


def test_atol_is_in_the_units_of_the_users_equation():
    problem = gallery.problem("star", size=65, rtol=0, atol=1e-3)
    system, result = assemble(problem), solve(problem)
    norms = np.multiply(result.residual_history, np.linalg.norm(system.rhs))
    assert norms[-1] <= 1e-3 < norms[-2]


def test_running_out_of_iterations_raises_with_the_result():
    with pytest.raises(NotConverged, match="Raise max_iterations") as caught:
        solve(gallery.problem("cat", size=65), max_iterations=2)
    assert (caught.value.result.iterations, caught.value.result.stop_reason) == (2, "max_iterations")


def test_one_off_operators_do_not_push_a_repeated_one_out_of_the_cache():
    solver = Solver(cache_bytes=2**30)

    def reused(size):
        return solver.solve(gallery.problem("cat", size=size)).levels_reused

    assert [reused(20), reused(20)] == [False, True]
    assert not any(reused(size) for size in range(21, 30))
    assert [reused(20), reused(29), reused(21)] == [True, True, False]
    assert [[reused(size) for size in range(30, 36)] for _ in range(3)][-1] == [True] * 6  # a long rota settles


def test_cached_levels_survive_a_cycle_that_overflows():
    solver, problem = Solver(cache_bytes=2**26), gallery.problem("cat", size=65, method="ugrid")
    solver.models.add(Model("wild", "ugrid", "poisson", taps.uniform(1e30, 1e30, 1e30)))
    assert solver.solve(problem, model="wild").attempts[0].outcome == "diverged"
    result = solver.solve(problem)
    assert result.levels_reused and np.array_equal(result.solution, solve(problem).solution)


def test_cache_skips_set_up_only_for_the_same_operator_and_stays_bounded():
    solver, problem = Solver(cache_bytes=2**21), gallery.problem("cat", "helmholtz", 129)
    assert not solver.solve(problem).levels_reused
    later = problem.replace(rhs=1.0, boundary_values=2.0, initial_guess=1.0)
    assert (result := solver.solve(later)).levels_reused
    assert_solves(later, result)
    for change in (
        {"k2": problem.k2 / 2},
        {"spacing": (0.01, 0.011)},
        {"boundary_mask": problem.boundary_mask.T},
    ):
        assert not solver.solve(problem.replace(**change)).levels_reused
        assert 0 < solver.cache.nbytes <= 2**21
    assert not solver.solve(problem).levels_reused
