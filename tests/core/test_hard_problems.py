"""Kinds of input that break grid solvers in practice."""

import numpy as np
import pytest

from benchmarks.assembly import assemble
from benchmarks.problems import blobs, coordinates, eigenvalue, flow
from tests.helpers import assert_solves, ring
from ugrid_core import ConvectionDiffusion, Helmholtz, InvalidProblem, NotConverged, Poisson, Solver, solve
from ugrid_core.models import taps
from ugrid_core.models.files import Model
from ugrid_core.training.shapes import curves
from ugrid_protocol import gallery
from ugrid_protocol.nodes import nodes_read

N = 129
Y, X = coordinates(N)
BASE = {"boundary_values": X + Y**2, "rhs": np.cos(5 * X), "spacing": 1 / (N - 1)}


def failure(problem, solver=None):
    with pytest.raises(NotConverged) as caught:
        (solver.solve if solver else solve)(problem)
    assert np.isfinite(caught.value.result.solution).all()
    return caught.value.result


@pytest.mark.parametrize("method", ["auto", "direct", "ugrid-paper"])
def test_nothing_to_do_takes_no_iteration(method):
    cases = [
        (Poisson(shape=(9, 9)), 0),
        (Poisson(shape=(9, 9), initial_guess=5), 0),
        (Poisson(boundary_values=X + Y, initial_guess=X + Y), X + Y),
        (Poisson(boundary_mask=X > -1, boundary_values=Y, rhs=1), Y),
    ]
    for problem, expected in cases:
        result = solve(problem, method=method)
        assert (result.iterations, result.residual_history, result.error_estimate) == (0, [0], 0)
        assert (result.solution == expected).all()


@pytest.mark.parametrize("shape", [(3, 3), (3, 2000), (2000, 3), (100, 100), (127, 509), (1000, 1024)])
def test_any_shape_converges_like_a_power_of_two(shape):
    def box(shape):
        return Poisson(boundary_values=coordinates(shape)[1], rhs=1.0, spacing=1 / max(shape))

    result, nearest = solve(box(shape)), 2 ** round(np.log2(max(shape))) + 1
    assert assemble(box(shape)).residual(result.solution) <= 1e-8
    assert result.iterations <= solve(box((min(nearest, 1025),) * 2)).iterations + 1


def _comb():
    mask = np.zeros((N, N), bool)
    mask[5:, ::2] = True
    return mask


THIN = {
    "curves": lambda rng: curves(rng, N) | curves(rng, N),
    "points": lambda rng: rng.random((N, N)) < 0.003,
    "channels": lambda rng: _comb(),
    "regions": lambda rng: (np.arange(N) % 11 == 0) | (np.arange(N) % 7 == 0)[:, None],
}


@pytest.mark.parametrize("kind", THIN)
def test_thin_features_take_at_most_twice_the_iterations(kind):
    problem = Poisson(boundary_mask=THIN[kind](np.random.default_rng(1)), **BASE)
    assert_solves(problem, result := solve(problem))
    assert result.iterations <= 2 * solve(Poisson(**BASE)).iterations


@pytest.mark.parametrize("turned", [False, True])
def test_one_node_channels_between_walls(turned):
    wall = _comb()
    wall[-1] = True
    problem = Poisson(wall_mask=wall.T if turned else wall, **BASE)
    assert_solves(problem, result := solve(problem))
    assert result.iterations <= 2 * solve(Poisson(**BASE)).iterations + 1


@pytest.mark.parametrize("size", [1e-30, 1, 1e30])
@pytest.mark.parametrize(("h", "alpha"), [(1e-9, 1), (1e4, 1), (1e-9, 1e-18), (1, 1e-18)])
def test_units_change_nothing(h, alpha, size):
    def problem(h, alpha, size):
        terms = {"velocity_x": 0.1 * alpha / h * Y, "beta": 1e-3 * alpha / h**2, "alpha": alpha}
        return ConvectionDiffusion(rhs=np.cos(5 * X) * size, boundary_mask=np.hypot(X, Y) < 0.5, spacing=h, **terms)

    plain, scaled = solve(problem(1, 1, 1)), solve(problem(h, alpha, size))
    assert scaled.iterations == plain.iterations
    unit = size * h**2 / alpha
    assert np.abs(scaled.solution / unit - plain.solution).max() < 1e-8 * np.abs(plain.solution).max()
    assert scaled.error_estimate / unit == pytest.approx(plain.error_estimate, rel=0.5)


@pytest.mark.parametrize("ratio", [2, 3.9, 12, 100, 0.01])
def test_stretched_cells(ratio):
    problem = gallery.problem("cat", size=N).replace(spacing=(0.01, 0.01 * ratio))
    assert_solves(problem, result := solve(problem))
    assert result.method == "ugrid" and result.iterations <= 25


@pytest.mark.parametrize("layout", ["blobs", "layers"])
def test_conductivity_jumps(layout):
    high = blobs(np.random.default_rng(2), (N, N), 4, 0.4) if layout == "blobs" else np.sin(30 * Y + 2 * X) > 0
    problem = Poisson(conductivity=np.where(high, 1e6, 1), **BASE)
    assert_solves(problem, result := solve(problem), 1e-3)
    assert result.method == "ugrid" and result.iterations <= 25


def _two_rooms(dtype=float):
    wall = ring((N, N))
    wall[:, 50] = True
    rooms = [~wall & (X[0, 50] > X), ~wall & (X[0, 50] < X)]
    rhs, flux = np.exp(X + Y), np.zeros((N, N))
    flux[1:-1, 0] = 0.5
    for room, inflow in zip(rooms, (0.5 * (N - 2) * (N - 1), 0), strict=True):
        rhs[room] += inflow / room.sum() - rhs[room].mean()
    return Poisson(wall_mask=wall, wall_flux=flux, rhs=rhs.astype(dtype), spacing=1 / (N - 1)), rooms


@pytest.mark.parametrize("method", ["ugrid", "direct"])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_balanced_closed_regions_get_zero_mean_and_a_warning(dtype, method):
    problem, rooms = _two_rooms(dtype)
    result = solve(problem, method=method, initial_guess=7.0)
    assert assemble(problem).residual(result.solution) < 1e-8
    assert [result.solution[room].mean() for room in rooms] == pytest.approx([0, 0], abs=1e-13)
    assert "2 region(s)" in result.warnings[0] and "zero mean" in result.warnings[0]
    assert result.iterations <= 12


def test_imbalance_is_refused_at_once_with_the_remedy():
    problem, rooms = _two_rooms()
    unbalanced = problem.replace(rhs=problem.rhs + 1e-2 * rooms[1])
    with pytest.raises(InvalidProblem, match="out of balance by") as caught:
        solve(unbalanced, on_iteration=lambda *_: pytest.fail("it iterated"))
    remedy = float(caught.value.fix.split()[1])
    assert remedy == pytest.approx(-1e-2, rel=1e-6)
    assert solve(unbalanced.replace(rhs=unbalanced.rhs + remedy * rooms[1])).converged


def test_closed_region_with_flow_is_solved_or_said_to_be_out_of_balance():
    wall = ring((N, N))
    moving = {"wall_mask": wall, "velocity_x": 0.02 * np.sin(np.pi * X), "velocity_y": 0.01}
    system = assemble(ConvectionDiffusion(**moving))
    rhs = np.zeros((N, N))
    rhs[~wall] = system.matrix @ (wanted := np.cos(3 * X + Y)[~wall])
    result = solve(ConvectionDiffusion(rhs=rhs, **moving))
    assert result.solution[~wall] == pytest.approx(wanted - wanted.mean(), abs=1e-5)
    failed = failure(ConvectionDiffusion(rhs=1.0, **moving))
    assert "out of balance" in failed.message and failed.iterations < 30


@pytest.mark.parametrize("kind", ["uniform", "rotating"])
@pytest.mark.parametrize("peclet", [0.1, 0.5, 1, 2, 10, 100])
def test_upwind_flow(kind, peclet):
    problem = flow(N, kind, peclet, "upwind")
    assert_solves(problem, result := solve(problem))
    assert (result.method, result.warnings) == ("ugrid", [])


@pytest.mark.parametrize("kind", ["uniform", "rotating"])
@pytest.mark.parametrize("peclet", [2.2, 5, 100])
def test_central_flow_above_peclet_2_is_solved_with_a_warning(kind, peclet):
    problem = flow(N, kind, peclet, "central")
    assert_solves(problem, result := solve(problem))
    assert "oscillations" in result.warnings[0] and "upwind" in result.warnings[0]


@pytest.mark.parametrize("nodes_a_wavelength", [190, 80, 40, 21, 10.2, 6, np.pi])
def test_waves(nodes_a_wavelength):
    # At π nodes a wavelength the diagonal is zero. The sides share no factor, or that would be an eigenvalue.
    k2 = 4.0 if nodes_a_wavelength == np.pi else (2 * np.pi / nodes_a_wavelength) ** 2
    problem = Helmholtz(k2=k2, boundary_values=coordinates((129, 130))[1], rhs=1e-3)
    assert_solves(problem, result := solve(problem))
    assert any("under-resolved" in w for w in result.warnings) == (nodes_a_wavelength < 10)
    assert any("Fell back" in w for w in result.warnings) == (result.method == "direct")
    assert not any("near-singular" in w for w in result.warnings)


@pytest.mark.parametrize("method", ["auto", "ugrid", "direct"])
@pytest.mark.parametrize("modes", [(1, 1), (1, 2), (5, 4)])
def test_resonance_is_never_a_confident_answer(modes, method):
    """A uniform source excites mode (1, 1). It misses the others by symmetry, and the iteration converges."""
    problem = Helmholtz(shape=(N, N), k2=eigenvalue(N, modes), rhs=1, spacing=1 / (N - 1), method=method)
    try:
        said = " ".join(solve(problem).warnings)
    except NotConverged as missed:
        said = str(missed)
    assert "resonance" in said


@pytest.mark.parametrize("method", ["auto", "direct", "ugrid-paper"])
def test_unreachable_tolerance_stops_near_the_floor(method):
    result = failure(Poisson(**BASE, rtol=1e-18, method=method, max_iterations=300))
    history = np.array(result.residual_history)
    assert result.stop_reason == "rounding_floor" and result.relative_residual < 1e-14
    assert f"{result.relative_residual:.2g}" in result.message
    assert (history < 2 * history[-1]).sum() <= 5


def test_array_types_and_orders_change_nothing():
    mask, values = np.hypot(X - 0.3, Y) < 0.4, np.rint(20 * X + 9 * Y)
    clean = solve(Poisson(boundary_mask=mask, boundary_values=values, rhs=values)).solution
    masks = [
        mask.astype(int),
        mask * np.uint8(255),
        np.asfortranarray(mask),
        mask.astype(">f4"),
        mask.tolist(),
    ]
    fields = [values.astype(t) for t in ("i1", "f2", ">f8", ">i8")] + [np.repeat(values, 2, 1)[:, ::2]]
    for other_mask, other in zip(masks, fields, strict=True):
        problem = Poisson(boundary_mask=other_mask, boundary_values=np.asfortranarray(other), rhs=other)
        assert np.array_equal(solve(problem).solution, clean)


@pytest.mark.parametrize("equation", ["poisson", "helmholtz", "convection_diffusion"])
@pytest.mark.parametrize("garbage", [np.nan, np.inf, -1e30])
def test_values_that_are_never_read_may_be_anything(equation, garbage):
    problem = gallery.problem("cat", equation, 65, initial_guess=np.ones((65, 65)))
    wall = np.zeros((65, 65), bool)
    wall[40:44, 20:24] = True
    if equation != "helmholtz":
        problem = problem.replace(wall_mask=wall, wall_flux=wall * 0.5)
    if equation == "poisson":
        problem = problem.replace(conductivity=1 + coordinates(65)[0])
    fields = {k: v for k, v in problem.arrays().items() if v.dtype != bool}
    spoilt = problem.replace(**{k: np.where(nodes_read(problem, k), v, garbage) for k, v in fields.items()})
    assert np.array_equal(solve(spoilt).solution, solve(problem).solution)


def _solver_with_bad_weights():
    solver = Solver()
    solver.models.add(Model("wild", "ugrid", "poisson", taps.uniform(9.0, 5.0, -7.0)))
    solver.models.add(Model("wild-paper", "ugrid-paper", "poisson", np.ones((6, 4, 3, 3), np.float32)))
    return solver


def test_a_failing_cycle_is_replaced_within_a_few_iterations():
    problem = Poisson(**BASE, model="wild")
    assert_solves(problem, result := _solver_with_bad_weights().solve(problem))
    first, second = result.attempts
    assert first.outcome in ("stalled", "diverged") and first.iterations <= 6
    assert "connected" in second.strategy and "Fell back" in result.warnings[0] and result.model == "ugrid-volume"


def test_divergence_ends_early_and_says_so():
    result = failure(Poisson(**BASE, method="ugrid-paper", model="wild-paper"), _solver_with_bad_weights())
    assert result.stop_reason == "diverged" and result.iterations <= 5 and "auto" in result.message


def test_direct_has_a_stated_limit():
    solver, problem = Solver(factor_memory=2**20), flow(N, "uniform", 500, "central")
    with pytest.raises(InvalidProblem, match=r"method: direct takes at most 419 free nodes"):
        solver.solve(problem, method="direct")
    result = failure(problem, solver)
    assert "too large for the direct solver" in result.message and result.iterations < 60
