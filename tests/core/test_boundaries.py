"""Sides, films, curved boundaries and flows: against the independent assembly, and against known solutions."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from benchmarks.assembly import assemble
from benchmarks.boundaries import disc_error, heated_disc_error, nafems_t4
from benchmarks.random_problems import random_problem
from benchmarks.sweep import reference
from ugrid_core import ConvectionDiffusion, Helmholtz, InvalidProblem, Poisson, Solver, solve


def centres(shape):
    """Of the cells of the unit square or cube."""
    return np.meshgrid(*((np.arange(n) + 0.5) / n for n in shape), indexing="ij")


def order(error, sizes):
    return -np.polyfit(np.log(sizes), np.log([error(n) for n in sizes]), 1)[0]


def well_posed(seed, largest):
    problem = random_problem(seed, largest, gentle=True)
    exact, usable = reference(problem, system := assemble(problem).balanced())
    assume(usable)
    return problem, system, exact


@pytest.mark.parametrize(
    ("backend", "method", "count"), [("numba", "auto", 150), ("numba", "direct", 40), ("torch", "auto", 40)]
)
def test_any_mix_of_keys_agrees_with_the_independent_assembly(backend, method, count):
    solver = Solver(backend=backend)

    @settings(max_examples=count)
    @given(st.integers(0, 10**6))
    def check(seed):
        problem, system, exact = well_posed(seed, 30)
        found = solver.solve(problem, method=method).solution
        assert np.abs(found - exact).max() <= 1e-4 * system.span(exact) + 1e-13 * np.abs(exact).max()

    check()


@settings(max_examples=120)
@given(st.integers(0, 10**6))
def test_flows_sum_to_zero(seed):
    problem, system, exact = well_posed(seed, 30)
    flows = solve(problem, outputs=["flows"]).flows
    terms = np.abs(system.rhs).sum() + np.abs(system.sink * exact[system.free]).sum()
    cell = np.prod(problem.spacing) * (2 * np.pi * problem.shape[1] * problem.spacing[1] if problem.axisymmetric else 1)
    assert abs(sum(flows.values())) <= 1e-6 * (sum(map(abs, flows.values())) + terms * cell)


@pytest.mark.parametrize("axes", [2, 3])
@pytest.mark.parametrize("equation", ["poisson", "helmholtz", "convection_diffusion"])
@pytest.mark.parametrize("kind", ["value", "flux", "film", "insulated", "periodic"])
def test_each_side_condition_is_second_order(kind, equation, axes):
    """u = cos(ax + b)·exp(y)·exp(z), with the condition on both ends of x, and values on the other sides."""
    a, b = {"insulated": (np.pi, 0), "periodic": (2 * np.pi, 0.4)}.get(kind, (2, 0.4))

    def error(n):
        def u(*at):
            return np.cos(a * at[-1] + b) * np.exp(sum(at[:-1]))

        def slope(*at):
            return -a * np.sin(a * at[-1] + b) * np.exp(sum(at[:-1]))

        at, sides = centres([n + axis for axis in range(axes)]), {}
        for axis, name in enumerate("zyx"[-axes:]):
            for end, sign in ((0, -1), (1, 1)):
                face = [np.take(c, 0, axis) if other != axis else end for other, c in enumerate(at)]
                inflow = 3 * sign * slope(*face)
                given = {"value": {"value": u(*face)}, "flux": {"flux": inflow}}
                given["film"] = {"h": 5, "ambient": u(*face) + inflow / 5}
                sides[name + "-+"[end]] = given.get(kind, kind) if name == "x" else given["value"]
        keys, diffused = {"sides": sides, "spacing": [1 / m for m in at[0].shape]}, 3 * (axes - 1 - a * a) * u(*at)
        problem = {
            "poisson": lambda: Poisson(conductivity=3, rhs=diffused, **keys),
            "helmholtz": lambda: Helmholtz(conductivity=3, k2=2, rhs=diffused + 2 * u(*at), **keys),
            "convection_diffusion": lambda: ConvectionDiffusion(
                alpha=3, velocity_x=4, beta=1, rhs=4 * slope(*at) - diffused + u(*at), **keys
            ),
        }[equation]()
        return np.abs(solve(problem, rtol=1e-10).solution - u(*at)).max()

    assert order(error, [32, 64, 128] if axes == 2 else [48, 96]) > 1.8


def test_axisymmetric_is_second_order_and_counts_the_whole_revolution():
    def error(n):
        z, r = centres((n, n))
        u = np.cos(r * r) * np.exp(z)
        sides = {"x+": {"value": np.cos(1) * np.exp(z[:, 0])}, "y-": {"value": np.cos(r[0] ** 2)}}
        sides["y+"] = {"flux": np.e * np.cos(r[0] ** 2)}
        rhs = u * (1 - 4 * r * r) - 4 * np.sin(r * r) * np.exp(z)
        result = solve(Poisson(rhs=rhs, sides=sides, axisymmetric=True, spacing=1 / n, outputs=["solution", "flows"]))
        assert result.flows["y+"] == pytest.approx(np.pi * np.e * np.sin(1), rel=1e-3)
        return np.abs(result.solution - u).max()

    assert order(error, [32, 64, 128]) > 1.9


def test_curved_boundaries_beat_a_far_finer_staircase():
    assert order(disc_error, [65, 129, 257, 513]) > 1.85
    assert disc_error(257) < disc_error(2049, staircase=True) / 2  # the staircase is first order


def test_a_heated_disc_in_a_film_is_right():
    assert heated_disc_error(257) < 0.01 and order(heated_disc_error, [33, 65, 129, 257]) > 0.95


def test_nafems_t4():
    assert nafems_t4(500) == pytest.approx(18.25, abs=0.01)


def test_flux_is_minus_kappa_times_the_gradient_across_layers():
    kappa = np.tile(np.repeat([1.0, 4.0], 10), (7, 1))
    sides = {"x-": {"value": 10}, "x+": {"value": 0}}
    result = solve(Poisson(conductivity=kappa, sides=sides, spacing=0.05, outputs=["flux", "flows"]))
    assert result.solution is None
    assert np.allclose(result.flux_x, 16, rtol=1e-5) and np.abs(result.flux_y).max() < 1e-4
    assert result.flows == pytest.approx(
        {"x-": 5.6, "x+": -5.6} | dict.fromkeys(["y-", "y+", "fixed", "walls", "source"], 0)
    )


@pytest.mark.parametrize("method", ["auto", "direct"])
@pytest.mark.parametrize("seal", [1e-2, 1e-4, 1e-6, 1e-8, 1e-10, 1e-12])
def test_a_leak_through_a_seal_is_right_or_warned_of(seal, method):
    layers, sides = np.array([1, seal, 1]), {"y-": {"value": 12}, "y+": {"value": 0}}
    result = solve(
        Poisson(conductivity=np.tile(layers.repeat(50)[:, None], 200), sides=sides, outputs=["flows"]), method=method
    )
    missed_by = abs(result.flows["y-"] / (200 * 12 / (50 / layers).sum()) - 1)
    assert missed_by < 1e-4 if seal >= 1e-8 else missed_by < 3e-3 or "flows may be off" in result.warnings[-1]


def test_heat_put_in_is_a_positive_source():
    flows = solve(Poisson(shape=(8, 10), rhs=-3, spacing=0.5, sides={"*": {"value": 0}}, outputs=["flows"])).flows
    assert flows["source"] == pytest.approx(60) and flows["x-"] == pytest.approx(flows["x+"]) and flows["y-"] < 0


@pytest.mark.parametrize(
    ("keys", "key"),
    [
        ({"sides": {"x-": "periodic"}}, "sides"),
        ({"sides": {"z": "insulated"}}, "sides"),
        ({"sides": {"left": {"value": 1}}}, "sides"),
        ({"sides": {"x-": {"value": 1, "flux": 2}}}, "sides"),
        ({"sides": {"x-": {"h": -1, "ambient": 2}}}, "sides"),
        ({"sides": {"x-": {"value": [1, 2, 3]}}}, "sides"),
        ({"axisymmetric": True}, "axisymmetric"),
        ({"axisymmetric": True, "sides": {"x-": {"value": 1}}}, "sides"),
        ({"wall_h": 3}, "wall_h"),
        ({"conductivity_z": 2}, "conductivity_z"),
        ({"outputs": ["heat"]}, "outputs"),
        ({"sides": {"*": {"value": 1}}, "method": "ugrid-paper"}, "sides"),
    ],
)
def test_meaningless_keys_are_refused_by_name(keys, key):
    with pytest.raises(InvalidProblem) as caught:
        solve(Poisson(shape=(9, 9), **keys))
    assert key in f"{caught.value.key} {caught.value.cause}" and caught.value.fix


@pytest.mark.parametrize(
    ("kind", "keys", "sign"),
    [(Poisson, {}, -1), (Helmholtz, {"k2": 1}, -1), (ConvectionDiffusion, {"velocity_x": 1}, 1)],
)
def test_a_source_heats_in_every_equation(kind, keys, sign):
    heater = np.random.default_rng(0).random((9, 11))
    heated = solve(kind(source=heater, spacing=0.1, **keys)).solution
    assert heated[1:-1, 1:-1].min() > 0
    assert np.array_equal(heated, solve(kind(rhs=sign * heater, spacing=0.1, **keys)).solution)


def test_a_closed_region_beside_free_cells_is_no_wall_to_them():
    """The last two columns conduct only along y, and so are closed. The only wall is the first column."""
    keys = {"conductivity_x": np.tile([1.0, 1, 1, 0, 0], (2, 1)), "wall_mask": np.tile(np.arange(5) == 0, (2, 1))}
    flows = solve(Poisson(**keys, wall_h=1, source=np.tile([0, 1, 1, 0, 0], (2, 1)), sides={}, outputs="flows")).flows
    assert (flows["source"], flows["walls"]) == pytest.approx((4, -4))
