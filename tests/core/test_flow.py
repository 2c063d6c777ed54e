"""What a flow carries: past walls, through sides, and with velocities at the centres or on faces."""

import numpy as np
import pytest

from benchmarks.variations import varied_problem
from ugrid_core import AccuracyWarning, ConvectionDiffusion, InvalidProblem, Poisson, solve
from ugrid_protocol import InputWarning
from ugrid_protocol.gallery.volumes import smooth_noise

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def round_a_cylinder(**keys):
    """Potential flow round a cylinder of radius 0.5, given at the centres."""
    y, x = (np.mgrid[:64, :128] + 0.5) / 16 - np.array([2, 3])[:, None, None]
    squared = x * x + y * y
    velocity = {"velocity_x": 1 - (x * x - y * y) / 4 / squared**2, "velocity_y": -x * y / 2 / squared**2}
    wall = {"wall_mask": squared <= 0.25} if keys.pop("masked", False) else {"wall_distance": np.sqrt(squared) - 0.5}
    return ConvectionDiffusion(
        spacing=1 / 16, scheme="upwind", sides={"x-": {"value": 0}}, outputs=["flows"], **velocity, **wall, **keys
    )


@pytest.mark.parametrize("alpha", [0.1, 1e-2, 1e-3, 1e-4])
def test_what_a_wall_puts_in_does_not_grow_with_the_peclet_number(alpha):
    def entering(**keys):
        with pytest.warns(AccuracyWarning, match="not free of divergence"):
            return solve(round_a_cylinder(alpha=alpha, **keys)).flows["walls"]

    assert entering(wall_flux=1) == pytest.approx(np.pi, rel=0.02)  # at a radius of 8 cells
    # A staircase has the perimeter of the square around it.
    assert entering(wall_flux=1, masked=True) == pytest.approx(4)
    assert 0 < entering(wall_h=1e-3, wall_ambient=1) < 1e-3 * entering(wall_flux=1)


def test_a_staircase_that_makes_heat_is_warned_of_even_without_flows():
    with pytest.warns(AccuracyWarning, match="not free of divergence"):
        solve(round_a_cylinder(alpha=1e-4, wall_flux=1), outputs=["solution"])


@pytest.mark.parametrize("alpha", [0.1, 1e-4])
def test_one_solves_flux_carries_all_of_the_next_ones_heat_away(alpha):
    problem = round_a_cylinder(alpha=alpha, wall_flux=1)
    sides = {"x-": {"flux": 1}, "x+": {"value": 0}}
    stream = solve(Poisson(wall_distance=problem.wall_distance, spacing=1 / 16, sides=sides, outputs=["face_flux"]))
    assert (stream.face_flux_x.shape, stream.face_flux_y.shape) == ((64, 129), (65, 128))
    flows = solve(problem, velocity_x=stream.face_flux_x, velocity_y=stream.face_flux_y).flows
    assert -flows["x+"] == pytest.approx(flows["walls"], rel=1e-6) and flows["source"] == 0


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("datum", [0, 200])
def test_a_seepage_flux_piles_nothing_up_in_stagnant_pores(dtype, datum):
    solid, sides = smooth_noise((90, 90), 2, 0) > 0.4, {"x-": {"value": datum + 1}, "x+": {"value": datum}}
    darcy = solve(Poisson(wall_mask=solid, sides=sides, outputs=["face_flux"]))
    velocity = {"velocity_x": darcy.face_flux_x.astype(dtype), "velocity_y": darcy.face_flux_y.astype(dtype)}
    keys = {"alpha": 1e-6 * darcy.face_flux_x.max(), "scheme": "upwind", "sides": {"x-": {"value": 300}}}
    u = solve(ConvectionDiffusion(wall_mask=solid, **velocity, **keys)).solution
    assert (u != 0).mean() > 0.5 and np.abs(u[u != 0] - 300).max() < 1e-6


def meander(n, on_faces, offset=0.0, **keys):
    """A source of 1 in a flow that has no divergence, and runs along the sides x = 0 and 1."""
    y, x = (np.mgrid[: 2 * n, :n] + 0.5) / n
    velocity_x, velocity_y = (
        0.8 * np.sin(np.pi * x) * np.cos(np.pi * y),
        1 - 0.8 * np.cos(np.pi * x) * np.sin(np.pi * y),
    )
    if on_faces:
        y, x = np.mgrid[: 2 * n + 1, : n + 1] / n
        stream = 0.8 / np.pi * np.sin(np.pi * x) * np.sin(np.pi * y) - x
        velocity_x, velocity_y = np.diff(stream, axis=0) * n, -np.diff(stream, axis=1) * n
    source = np.zeros((2 * n, n))
    source[int(0.45 * n), int(0.1 * n)] = n * n
    keys = {"alpha": 1e-3, "scheme": "upwind", "sides": {"y-": {"value": offset}}, "outputs": ["flows"]} | keys
    return ConvectionDiffusion(spacing=1 / n, source=source, velocity_x=velocity_x, velocity_y=velocity_y, **keys)


@pytest.mark.parametrize("keys", [{}, {"scheme": "central", "alpha": 0.02}])
def test_velocities_on_faces_conserve(keys):
    flows = solve(meander(64, True, **keys)).flows
    assert (flows["source"], flows["y+"] + flows["y-"], flows["x-"]) == pytest.approx((1, -1, 0), abs=1e-7)


@pytest.mark.parametrize("offset", [0, 293.15])
def test_at_the_centres_nothing_crosses_a_parallel_side_and_the_defect_is_told(offset):
    with pytest.warns(AccuracyWarning, match=r"adds \+0.3"):
        flows = solve(meander(64, False, offset)).flows
    assert flows["x-"] == flows["x+"] == 0 and flows["source"] == pytest.approx(1.31, abs=0.02)
    assert solve(meander(64, False, scheme="central", alpha=0.02)).flows["source"] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("power", [1, 2])
def test_a_side_that_the_flow_runs_along_puts_in_its_flux(power):
    y, x = (np.mgrid[:40, :40] + 0.5) / 40
    velocity = {"velocity_x": power * x * y ** (power - 1), "velocity_y": -(y**power)}  # towards a stagnation point
    sides = {"y-": {"flux": 2}, "y+": {"value": 0}}
    problem = ConvectionDiffusion(**velocity, alpha=1e-5, scheme="upwind", sides=sides, spacing=1 / 40, outputs="flows")
    with pytest.warns(AccuracyWarning, match="not free of divergence"):
        assert solve(problem).flows["y-"] == pytest.approx(2)


def test_a_slow_crossing_is_not_taken_for_parallel_flow():
    y, x = (np.mgrid[:40, :40] + 0.5) / 40
    velocity = {"velocity_x": x, "velocity_y": -y - 0.005}
    problem = ConvectionDiffusion(**velocity, sides={"y+": {"value": 1}}, spacing=1 / 40, outputs="flows")
    assert solve(problem).flows["y-"] == pytest.approx(-0.005)


@pytest.mark.parametrize("velocity", [1.0, np.ones((3, 21))], ids=["centres", "faces"])
def test_an_inlet_brings_its_own_value(velocity):
    source = np.zeros((3, 20))
    source[:, 0] = 1
    keys = {"alpha": 1e-9, "scheme": "upwind", "sides": {"x-": {"value": 5}}, "outputs": ["flows"]}
    flows = solve(ConvectionDiffusion(velocity_x=velocity, source=source, **keys)).flows
    assert (flows["x-"], flows["x+"]) == pytest.approx((15, -18))


def test_on_faces_a_flow_with_divergence_dilutes():
    """With v = 1 + x and no diffusion, v·u is constant. The term v·∇u would keep u itself constant."""
    faces = 1 + np.linspace(0, 1, 201)[None]
    keys = {"shape": (1, 200), "spacing": 1 / 200, "alpha": 1e-9, "scheme": "upwind", "sides": {"x-": {"value": 1}}}
    assert solve(ConvectionDiffusion(velocity_x=faces, **keys)).solution == pytest.approx(1 / faces[:, 1:], rel=1e-5)


def test_a_component_at_the_centres_is_averaged_to_faces():
    mixed = meander(64, True).replace(velocity_x=meander(64, False).velocity_x)
    flows = solve(mixed).flows
    assert (flows["source"], flows["y+"], flows["x-"]) == pytest.approx((1, -1, 0), abs=1e-6)


def cavity(dtype=float, **keys):
    y, x = np.mgrid[:33, :33] / 32
    stream = np.sin(np.pi * x) ** 2 * np.sin(np.pi * y) ** 2
    velocity = {
        "velocity_x": np.diff(stream, axis=0).astype(dtype),
        "velocity_y": -np.diff(stream, axis=1).astype(dtype),
    }
    return ConvectionDiffusion(**velocity, alpha=0.1, sides={"x-": {"flux": 1}, "x+": {"flux": -1}}, **keys)


def test_a_closed_cavity_has_zero_mean_whatever_its_velocities_precision():
    double, single = (solve(cavity(dtype)) for dtype in (np.float64, np.float32))
    assert abs(double.solution.mean()) < 1e-9 and "zero mean" in single.warnings[0]
    assert np.abs(single.solution - double.solution).max() < 1e-5 * np.ptp(double.solution)
    with pytest.raises(InvalidProblem, match=r"source: .* out of balance by 1.02e\+03"):
        solve(cavity(source=1))
    with pytest.raises(InvalidProblem, match="have divergence"):
        solve(cavity().replace(velocity_y=0))


def test_a_velocity_into_a_wall_is_warned_of_and_may_be_nan():
    wall, faces = np.pad(np.ones((2, 2), bool), 3), np.ones((8, 9))
    keys = {"wall_mask": wall, "sides": {"x-": {"value": 1}}, "outputs": ["flows"]}
    with pytest.warns(InputWarning, match=r"velocity_x is not 0 on 4 faces of walls, first at \[3, 3\]"):
        blocked = solve(ConvectionDiffusion(velocity_x=faces, **keys)).flows
    faces[3:5, 3:6] = np.nan
    assert solve(ConvectionDiffusion(velocity_x=faces, **keys)).flows == blocked and blocked["walls"] == 0


def test_flux_on_a_periodic_face_is_the_same_at_both_ends():
    held = np.zeros((4, 6), bool)
    held[1, 0] = True
    sides = {"x": "periodic", "y+": {"value": 0}}
    result = solve(Poisson(boundary_mask=held, boundary_values=1, sides=sides, outputs=["face_flux", "flux"]))
    assert np.array_equal(result.face_flux_x[:, 0], result.face_flux_x[:, -1]) and result.face_flux_x[1, 0] < -0.1
    assert result.flux_x[1, 0] == pytest.approx(0, abs=1e-7)


def test_a_flux_that_rounding_hides_is_warned_of():
    sides = {"x-": {"value": 1e12 + 1}, "x+": {"value": 1e12}}
    with pytest.warns(AccuracyWarning, match="flux may be off"):
        solve(Poisson(shape=(30, 300), sides=sides, outputs=["flux"]))


def test_so_are_flows_that_are_only_rounding_and_cancel_across_periodic_sides():
    result = solve(varied_problem(27416, 120), outputs=["solution"])
    assert np.ptp(result.solution) < 1e-14 * np.abs(result.solution).max()
    with pytest.warns(AccuracyWarning, match="flows may be off"):
        solve(varied_problem(27416, 120), outputs=["flows"])


def test_what_enters_and_leaves_through_fixed_entries_alone_has_a_flow_of_0():
    plates = np.pad(np.zeros((20, 18), bool), ((0, 0), (1, 1)), constant_values=True)
    problem = Poisson(boundary_mask=plates, boundary_values=np.arange(20.0) * np.ones((20, 1)), sides={})
    assert set(solve(problem, outputs=["flows"], initial_guess=3).flows.values()) == {0.0}
