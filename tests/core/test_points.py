"""`at` and `probes`, against closed forms and a standard."""

import numpy as np
import pytest

from ugrid_core import AccuracyWarning, InvalidProblem, Poisson, Result, solve
from ugrid_protocol import InputWarning

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ISO_10211 = {
    (0, 47.5): 7.1,
    (500, 47.5): 0.8,
    (0, 41.5): 7.9,
    (15, 41.5): 6.3,
    (500, 41.5): 0.8,
    (0, 36.5): 16.4,
    (15, 36.5): 16.3,
    (0, 0): 16.8,
    (500, 0): 18.3,
}


def test_iso_10211_case_2():
    y, x = (np.mgrid[:95, :1000] + 0.5) / 2
    kappa = np.where(y > 41.5, 1.15, 0.029)
    kappa[(x < 15) & (y > 36.5) & (y < 41.5)] = 0.12
    kappa[(y < 1.5) | ((x < 1.5) & (y < 36.5)) | ((x < 15) & (y > 35) & (y < 36.5))] = 230
    sides = {"y-": {"h": 1 / 0.11, "ambient": 20}, "y+": {"h": 1 / 0.06, "ambient": 0}}
    points = np.array(list(ISO_10211)) / 1000
    result = solve(Poisson(conductivity=kappa, spacing=5e-4, sides=sides, probes=points, outputs=["solution", "flows"]))
    assert result.probes == pytest.approx(list(ISO_10211.values()), abs=0.1)
    assert [result.at(*point) for point in points] == pytest.approx(result.probes, rel=1e-12)
    assert result.flows["y-"] == pytest.approx(9.5, abs=0.1)


def layered(shape=(3, 10), **keys):
    """Two layers between a value of 20 and a film to 0, and the exact u along x."""
    kappa = np.broadcast_to(np.where(np.arange(10) < 5, 50, 0.04), shape).copy()
    flux = 20 / (0.5 / 50 + 0.5 / 0.04 + 1 / 0.3)
    sides = {"x-": {"value": 20}, "x+": {"h": 0.3, "ambient": 0}}
    problem = Poisson(conductivity=kappa, spacing=0.1, sides=sides | keys.pop("sides", {}), rtol=1e-12, **keys)
    return problem, lambda x: np.interp(x, [0, 0.5, 1], [20, 20 - flux * 0.01, flux / 0.3])


@pytest.mark.parametrize("shape", [(1, 10), (3, 10), (2, 3, 10)])
@pytest.mark.parametrize("across", ["insulated", "periodic"])
def test_layers_are_exact_everywhere(shape, across):
    problem, exact = layered(shape, sides={"y": across})
    x, others = np.linspace(0, 1, 81), [np.linspace(0, n / 10, 81)[::-1] for n in shape[-2::-1]]
    assert solve(problem).at(x, *others) == pytest.approx(exact(x), abs=1e-9)


@pytest.mark.parametrize("kind", ["value", "flux", "film"])
def test_a_plane_is_exact_up_to_the_corners(kind):
    y, x = (np.mgrid[:6, :8] + 0.5) / 2
    given = {"value": {"value": 4 + 2 * y[:, 0]}, "flux": {"flux": 3}, "film": {"h": 2, "ambient": 5.5 + 2 * y[:, 0]}}
    sides = {"x-": {"value": 2 * y[:, 0]}, "x+": given[kind], "y-": {"value": x[0]}, "y+": {"value": x[0] + 6}}
    result = solve(Poisson(shape=(6, 8), conductivity=3, spacing=0.5, sides=sides, rtol=1e-12))
    y, x = np.mgrid[0:3:25j, 0:4:33j]
    assert result.at(x, y) == pytest.approx(x + 2 * y, abs=1e-9)


def test_a_step_in_a_sides_value_makes_no_overshoot():
    result = solve(Poisson(shape=(4, 4), sides={"y-": {"value": [1, 0, 0, 0]}}))
    assert result.at(0, 0) == 1 and result.at(4, 0) == 0


def test_a_walls_condition_holds_on_its_face():
    wall = np.tile(np.arange(12) >= 8, (3, 1))
    keys = {"wall_mask": wall, "wall_h": 0.5, "wall_ambient": 9, "wall_flux": 1, "conductivity": 2}
    result = solve(Poisson(**keys, sides={"x-": {"value": 0}}, rtol=1e-12))
    surface = 5.5 / (2 / 8 + 0.5)
    assert result.at([7.75, 8, 8.3], 1) == pytest.approx([surface * 7.75 / 8, surface, surface])
    assert np.isnan(result.at([8.5, 11], 1)).all()


def test_cells_that_touch_at_a_corner_do_not_mix():
    result = solve(Poisson(wall_mask=~np.eye(2, dtype=bool), sides={"x-": {"value": 1}, "x+": {"value": 0}}))
    assert (result.at(0.99, 0.99), result.at(1.01, 1.01)) == pytest.approx((1, 0))


@pytest.mark.parametrize("cells", [False, True])
def test_the_rim_of_a_cooled_disc(cells):
    y, x = (np.mgrid[:201, :201] + cells / 2) * 0.0125 - 1.25  # without cells, four nodes lie on the rim itself
    keys = {"wall_distance": 1 - np.hypot(x, y), "source": 1, "wall_h": 5, "spacing": 0.0125}
    result, turn = solve(Poisson(**keys, sides={} if cells else None)), np.linspace(0, 2 * np.pi, 101)
    assert result.at(1.25 + np.cos(turn), 1.25 + np.sin(turn)) == pytest.approx(0.1, abs=0.0012)
    assert np.isnan(result.at(2.26, 1.25))


def test_beside_a_conductor_u_is_of_second_order():
    def error(n):
        y, x = np.mgrid[: n + 1, : n + 1] * 2.2 / n - 1.1
        distance = np.minimum(np.hypot(x, y) - 0.25, 1 - np.hypot(x, y))
        result = solve(Poisson(boundary_distance=distance, boundary_values=np.hypot(x, y) < 0.6, spacing=2.2 / n))
        radius, turn = np.meshgrid(0.25 + np.linspace(-1, 2, 13) * 2.2 / n, np.arange(40))
        found = result.at(1.1 + radius * np.cos(turn), 1.1 + radius * np.sin(turn))
        return np.abs(found - np.minimum(np.log(radius) / np.log(0.25), 1)).max()

    assert error(200) < error(50) / 12


def test_probes_need_no_solution_and_one_in_a_wall_is_warned_of():
    problem, exact = layered(probes=[[0.5, 0.1], [1, 0]], outputs=[])
    result = solve(problem)
    assert result.solution is None and result.probes == pytest.approx(exact([0.5, 1]))
    with pytest.warns(InputWarning, match=r"1 of the probes .* at \(1, 0\)"):
        walled = solve(problem, wall_mask=np.tile(np.arange(10) > 7, (3, 1)))
    assert walled.model_dump(mode="json")["probes"] == [pytest.approx(20), None]


def test_probes_beside_transport_are_as_accurate_as_u():
    kappa = np.exp(2 * np.random.default_rng(0).normal(size=(40, 40)))
    problem = Poisson(conductivity=kappa, sides={"x-": {"value": 1}, "x+": {"value": 0}})
    found = solve(problem, outputs=["transport"], probes=[[20, 20]])
    assert found.probes[0] == pytest.approx(solve(problem, method="direct").at(20, 20), abs=1e-6)


def test_changing_kappa_after_the_solve_changes_no_value():
    problem, exact = layered()
    result = solve(problem)
    problem.conductivity[:] = 1
    assert result.at(0.5, 0.1) == pytest.approx(exact(0.5))


def test_a_result_without_its_problem_says_so_until_it_has_it():
    problem, exact = layered()
    bare = Result.model_validate_json(solve(problem).model_dump_json())
    with pytest.warns(AccuracyWarning, match="attach"):
        assert bare.at(0.5, 0.1) < exact(0.5) - 0.5
    assert bare.attach(problem).at(0.5, 0.1) == pytest.approx(exact(0.5))
    with pytest.raises(InvalidProblem, match="another grid"):
        bare.attach(layered((4, 10))[0])
    uniform = Result.model_validate_json(solve(problem, conductivity=0.3).model_dump_json())
    assert uniform.at([0, 1], 0) == pytest.approx([20, 10])


def test_a_float32_point_on_the_far_side_is_inside():
    problem, exact = layered((4, 10), probes=np.float32([[1, 0.4]]))
    assert solve(problem).probes == pytest.approx(exact([1]))


def test_a_way_round_through_the_next_layer_does_not_depend_on_which_side_it_lies():
    wall = np.zeros((3, 2, 2), bool)
    wall[:2] = ~np.eye(2, dtype=bool)
    sides = {"x-": {"value": 1}, "x+": {"value": 0}}
    up, down = (solve(Poisson(wall_mask=each, sides=sides, rtol=1e-12)) for each in (wall, wall[::-1]))
    assert up.at(0.9, 0.9, 1.5) == pytest.approx(down.at(0.9, 0.9, 1.5)) == up.at(0.9, 0.9, 1.5 - 1e-9)


def test_a_flux_into_a_cell_that_does_not_conduct_along_it_leaves_the_corner_as_the_film_makes_it():
    sides = {"y-": {"h": 2, "ambient": 0}, "x-": {"flux": 3}}
    result = solve(Poisson(shape=(4, 4), conductivity_x=0, conductivity_y=1, sides=sides))
    assert result.at(0, 0) == pytest.approx(3 * 4 / 2)  # all that enters the first column leaves through its film
