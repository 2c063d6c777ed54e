"""Problems on which a small residual hides a large error, through the running service and the SDK."""

import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import gaussian_filter

from benchmarks.assembly import assemble
from benchmarks.media import channel, pixel_pores
from ugrid_client import AccuracyWarning, Helmholtz, InvalidProblem, NotConverged, Poisson

pytestmark = pytest.mark.filterwarnings("error::ugrid_client.AccuracyWarning")


def noise(seed, width, n):
    return gaussian_filter(np.random.default_rng(seed).normal(size=(n, n)), width)


def closed_box(source):
    return Poisson(rhs=source, wall_mask=np.pad(np.zeros(np.subtract(source.shape, 2), bool), 1, constant_values=True))


def test_heads_above_a_datum_only_shift_the_answer(client):
    z = noise(1, 2, 257)
    problem = channel(257, conductivity=np.exp(3 * z / z.std()))
    first = client.solve(problem)
    assert np.abs(first.solution - assemble(problem).solve()).max() < 1e-5
    for datum in (200, 2000, -1e6):
        shifted = client.solve(problem.replace(boundary_values=problem.boundary_values + datum))
        assert np.abs(shifted.masked() - datum - first.masked()).max() < 1e-13 * abs(datum)


@pytest.mark.parametrize("method", ["auto", "direct"])
def test_a_constant_comes_back_constant(client, method):
    assert (client.solve(Poisson(shape=(70, 90), boundary_values=293.15, method=method)).solution == 293.15).all()


@pytest.mark.parametrize(("weak", "seed", "width"), [(1e-10, 1, 2), (1e-8, 2, 4)])
def test_islands_of_a_good_conductor(client, weak, seed, width):
    z = noise(seed, width, 385)
    problem = channel(385, conductivity=np.where(z > np.quantile(z, 0.55), weak, 1))
    result = client.solve(problem)
    error = np.abs(result.solution - assemble(problem).solve()).max()
    assert error < 1e-5 and error < 10 * result.error_estimate


@pytest.mark.parametrize(("level", "dt", "fall"), [(101325, 1e-4, 32.591), (1500, 1e-6, 0.394)])
def test_small_time_steps_on_a_large_level(client, level, dt, fall):
    u = level + np.outer(*[np.sin(np.linspace(0, np.pi, 257))] * 2)
    for _ in range(200):
        step = Helmholtz(k2=-1 / dt, rhs=-u / dt, initial_guess=u, boundary_values=level, spacing=1 / 256)
        u = client.solve(step).solution
    assert 100 * (1 + level - u.max()) == pytest.approx(fall, abs=5e-4)


@pytest.mark.parametrize("seed", range(4))
def test_a_source_that_balances_to_float32_rounding(client, seed):
    image = gaussian_filter(np.random.default_rng(seed).random((511, 511), np.float32), 4)
    result = client.solve(problem := closed_box(np.pad(image - image.mean(), 1)))
    assert assemble(problem).balanced().residual(result.solution) < 1e-7
    assert abs(result.masked().mean()) < 1e-12 * np.ptp(result.solution) and result.warnings
    with pytest.raises(InvalidProblem, match="rhs"):
        client.solve(closed_box(np.pad(image - 0.999 * image.mean(), 1)))


def test_projecting_a_velocity_again_and_again(client):
    vy, vx = np.pad(noise(0, 3, 64)[1:], ((1, 1), (0, 0))), np.pad(noise(1, 3, 64)[:, 1:], ((0, 0), (1, 1)))
    for _ in range(6):
        pressure = client.solve(closed_box(np.pad(np.diff(vy, axis=0) + np.diff(vx), 1))).solution[1:-1, 1:-1]
        vy[1:-1] -= np.diff(pressure, axis=0)
        vx[:, 1:-1] -= np.diff(pressure)
    assert np.abs(np.diff(vy, axis=0) + np.diff(vx)).max() < 1e-15


def test_barely_percolating_pixels_with_closed_pores(client):
    solid = pixel_pores(1537, 0.62)
    result, connected = client.solve(channel(1537, solid, closed_pores=True)), assemble(channel(1537, solid))
    assert np.abs(result.solution - connected.solve())[connected.free].max() < 1e-5


def test_a_long_strip_whose_residual_is_all_rounding(client):
    wall = np.zeros((5, 100_001), bool)
    wall[[0, -1]] = True
    problem, x = Poisson(rhs=-2, wall_mask=wall, spacing=1e-5), np.linspace(0, 1, 100_001)
    assert np.abs(client.solve(problem, etol=1e-8).solution[2] - x * (1 - x)).max() < 1e-8
    assert np.abs(client.solve(problem).solution[2] - x * (1 - x)).max() < 1e-8
    with pytest.raises(NotConverged, match=r"(?i)answer is good"):
        client.solve(problem, rtol=1e-8)


def test_a_missed_error_goal_warns_by_default_and_fails_when_asked_for(client):
    kappa = np.where(noise(0, 2, 65) > 0, 1, 1e-19)
    hidden = channel(65, conductivity=kappa)
    with pytest.warns(AccuracyWarning, match="error"):
        assert client.solve(hidden).converged
    with pytest.raises(NotConverged):
        client.solve(hidden, etol=1e-5, rtol=1e-8)
    with pytest.warns(AccuracyWarning):  # the paper's method keeps its own rule
        client.solve(Poisson(shape=(257, 257), rhs=1, method="ugrid-paper", rtol=0.5, etol=1e-8))
    assert client.solve(hidden, rtol=0, atol=1e-6).accuracy_warning is None


@pytest.mark.parametrize(
    ("make", "advice"),
    [
        (lambda: Helmholtz(shape=(5, 5), k2=1j), "k2.*not supported"),
        (lambda: Poisson(shape=(5, 5), rhs=1j), "real and imaginary"),
        (lambda: Poisson(rhs=np.ma.masked_equal(np.eye(5), 1)), r"masked at \[1, 1\]"),
        (lambda: Poisson(mask=np.eye(5)), "boundary_mask for nodes where u is fixed, or wall_mask for solids"),
        (lambda: Poisson(rhs="f.npy"), "load_field"),
    ],
)
def test_advice_leads_the_right_way(make, advice):
    with pytest.raises(InvalidProblem, match=advice):
        make()


def test_no_conductivity_is_a_wall_and_a_nullable_frame_is_a_field(client):
    hole = np.pad(np.ones((3, 3), bool), 4)
    frame = pd.DataFrame(np.ones((11, 11))).astype("Float64")
    walled = client.solve(Poisson(rhs=1, wall_mask=hole))
    assert np.allclose(client.solve(Poisson(rhs=frame, conductivity=1.0 - hole)).solution, walled.solution)
