"""Terminals and contact resistance, against closed forms and a direct solve of the merged system."""

import numpy as np
import pytest

from benchmarks.judging import sweep, wrong_in_silence
from benchmarks.terminals.merged import Merged
from benchmarks.terminals.sweep import judge
from ugrid_core import (
    ConvectionDiffusion,
    InputWarning,
    InvalidProblem,
    NotConverged,
    Poisson,
    Solver,
    linear_system,
    solve,
    transport,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ONE_VOLT = {1: {"value": 1}, 2: {"value": 0}}


def row(*labels, rows=3, **keys):
    """A strip of cells with insulated sides."""
    return Poisson(terminals=np.tile(labels, (rows, 1)), **{"sides": {}} | keys)


def figures(result):
    return np.array([[each.value, each.flow] for each in result.terminals.values()]).T


def matrices(problem, **keys):
    return solve(problem, outputs=["terminal_matrix"], **keys).terminal_matrix


def test_an_eccentric_cable_has_its_capacitance():
    y, x = np.mgrid[-105:106, -105:106] / 25
    wire, tube = np.hypot(x - 1.5, y) - 1, 4 - np.hypot(x, y)
    cable = Poisson(boundary_distance=np.minimum(wire, tube), terminals=(wire <= 0) + 2 * (tube <= 0), spacing=1 / 25)
    exact, found = 2 * np.pi / np.arccosh((17 - 1.5**2) / 8), solve(cable, terminal_conditions=ONE_VOLT)
    assert figures(found)[1] == pytest.approx([exact, -exact], rel=1e-3)
    assert found.at(np.add(4.2, [1.5, 2.5, 0]), np.add(4.2, [0, 0, 4])) == pytest.approx([1, 1, 0], abs=1e-3)
    charged = solve(cable, terminal_conditions={1: {"flow": exact}, 2: {"value": 0}}, probes=[[4.2 + 2.5, 4.2]])
    assert [charged.terminals[1].value, *charged.probes] == pytest.approx([1, 1], rel=1e-3)
    assert matrices(cable).resistance[0, 1] == pytest.approx(1 / exact, rel=1e-3)


def test_a_floating_shell_between_two_spheres():
    z, r = np.mgrid[-110:110, :110] + 0.5
    radius = np.hypot(z, r)
    distances = radius - 20, np.abs(radius - 55) - 5, 100 - radius
    keys = {"boundary_distance": np.min(distances, axis=0), "sides": {}, "axisymmetric": True}
    labels = sum(label * (distance <= 0) for label, distance in zip((1, 3, 2), distances, strict=True))
    values, flows = figures(solve(Poisson(terminals=labels, terminal_conditions=ONE_VOLT, **keys)))
    inner, outer = (1 / 20 - 1 / 50) / (4 * np.pi), (1 / 60 - 1 / 100) / (4 * np.pi)
    assert (values[2], flows[0]) == pytest.approx((outer / (inner + outer), 1 / (inner + outer)), rel=1e-3)


@pytest.mark.parametrize("backend", ["numba", "torch"])
@pytest.mark.parametrize("depth", [(), (2,)])
def test_a_floating_plate_divides_the_voltage_by_the_gaps(backend, depth):
    labels = np.broadcast_to([1, 0, 0, 7, 7, 0, 0, 0, 0, 0, 0, 2], (*depth, 4, 12))
    problem = Poisson(
        terminals=labels, terminal_conditions=ONE_VOLT, sides={}, conductivity=5, outputs=["solution", "flows"]
    )
    found, flow = Solver(backend=backend).solve(problem), 5 * labels[..., 0].size / 10
    assert figures(found) == pytest.approx(np.array([[1, 0, 0.7], [flow, -flow, 0]]))
    assert found.solution[labels == 7] == pytest.approx(0.7) and found.terminals[7]["value"] == found.terminals[7].value
    assert (
        found.flows["terminals"] == pytest.approx(0, abs=1e-6) and len(found.residual_history) == found.iterations + 1
    )


def test_layers_add_their_contact_resistances_and_u_jumps_at_them():
    labels, keys = np.tile([1, 1, 2, 2, 2, 9], (2, 1)), {"materials": {1: 2, 2: 2, "5-9": 4}, "spacing": 0.5}
    keys["contact_resistance"] = [[2, 1, 3.0], [2, "5-9", 0.125]]
    found = solve(
        Poisson(
            conductivity=labels, sides={"x-": {"value": 9}, "x+": {"value": 0}}, outputs=["solution", "flows"], **keys
        )
    )
    assert found.flows["x-"] == pytest.approx(2)  # through 0.5 + 3 + 0.75 + 0.125 + 0.125
    assert found.at([1 - 1e-9, 1 + 1e-9, 0.9], 0.4) == pytest.approx([8, 2, 8.1])
    assert transport(labels, axis="x", **keys).effective_conductivity == pytest.approx(3 / 4.5, rel=1e-4)


def test_neighbours_on_a_large_lattice_are_half_a_link_apart():
    points = [[100.5, 100.5], [101.5, 100.5], [101.5, 101.5]]
    found = matrices(Poisson(shape=(201, 201), sides={}, terminals={"points": points}))
    assert found.labels == [1, 2, 3] and found.resistance[0] == pytest.approx([0, 0.5, 2 / np.pi], rel=2e-4)
    assert found.conductance.sum(axis=1) == pytest.approx(0, abs=1e-12)


def test_no_path_is_an_infinite_resistance_unless_it_leads_through_the_ground():
    problem = row(1, 0, 2, 0, 3, 0, wall_mask=np.tile([0, 0, 0, 1, 0, 0], (3, 1)))
    assert matrices(problem).resistance[0].tolist() == [0, pytest.approx(2 / 3), np.inf]
    grounded = row(0, 1, 0, 2, 0, wall_mask=np.tile([0, 0, 1, 0, 0], (3, 1)), sides={"x": {"value": 7}})
    assert matrices(grounded).resistance[0, 1] == pytest.approx(1)
    assert '"resistance":[[0.0,' in (text := matrices(problem).model_dump_json()) and "null" in text


@pytest.mark.parametrize("weak", [1e-4, 1e-10])
def test_a_weak_link_keeps_its_digits_beside_strong_ones(weak):
    kappa = np.tile([1, 1, 1, 1, weak, 1, 1, 1, 1], (3, 1))
    problem, across = row(1, 0, 2, 0, 0, 0, 3, 0, 4, conductivity=kappa), (3 + 1 / weak) / 3
    assert matrices(problem).resistance[0, 1:] == pytest.approx([2 / 3, 2 / 3 + across, 4 / 3 + across], rel=1e-5)
    found = solve(problem, terminal_conditions={4: {"flow": weak}, 1: {"value": 0}})
    assert figures(found)[0, 3] == pytest.approx(weak * (4 / 3 + across), rel=1e-5)


def test_a_body_in_two_pieces_is_a_wire_between_them():
    problem = row(1, 0, 3, 0, 3, 0, 0, 2, wall_mask=np.tile([0, 0, 0, 1, 0, 0, 0, 0], (3, 1)))
    counted = []
    found = solve(problem, terminal_conditions=ONE_VOLT, on_terminal=lambda *progress: counted.append(progress))
    assert figures(found) == pytest.approx(np.array([[1, 0, 0.6], [0.6, -0.6, 0]])) and counted == [(1, 1)]


def test_flows_in_a_closed_region_have_to_balance():
    found = solve(row(1, 0, 0, 0, 2), terminal_conditions={1: {"flow": 3}, 2: {"flow": -3}})
    assert figures(found)[0] == pytest.approx([2, -2]) and "zero mean" in found.warnings[0]
    with pytest.raises(InvalidProblem, match=r"terminals 1, 2 .* out of balance by 10, .* Add -10 to"):
        solve(row(1, 0, 0, 0, 2), source=1, terminal_conditions={1: {"flow": 3}, 2: {"flow": -2}})


def test_an_offset_only_shifts_the_values():
    found = solve(row(1, 0, 3, 0, 0, 2), terminal_conditions={1: {"value": 1e9 + 5}, 2: {"value": 1e9}})
    assert found.terminals[3].value - 1e9 == pytest.approx(3, abs=1e-5)


def test_hundreds_of_bodies_take_no_more_solves_than_a_few():
    labels = np.zeros((100, 100), int)
    labels[1::5, 1::5] = np.arange(1, 401).reshape(20, 20)
    labels[2::5] = labels[1::5]
    problem = Poisson(terminals=labels, source=1, sides={"x-": {"value": 1}, "y+": {"h": 2, "ambient": 0}})
    found, merged = solve(problem), Merged(problem)
    exact = merged.on_grid(merged.solve(merged.has_value, merged.amounts)[0])
    assert found.solution == pytest.approx(exact, rel=1e-6) and sum(each.iterations for each in found.attempts) < 30


@pytest.mark.parametrize("greatest", [1e7, np.inf])
def test_a_long_thin_meander_floats_at_one_value(monkeypatch, greatest):
    """With no limit it is taken as a stiff body, which is here made too soft to converge."""
    monkeypatch.setattr("ugrid_core.terminals.stiff._GREATEST_STIFFNESS", greatest)
    monkeypatch.setattr("ugrid_core.terminals.stiff._MARGIN", 30 if greatest < np.inf else 0)
    labels = np.zeros((128, 128), int)
    labels[:, 0], labels[:, -1], labels[4:-4, 4:124:4] = 1, 2, 3
    for turn, x in enumerate(range(8, 124, 4)):
        labels[-5 if turn % 2 else 4, x - 4 : x] = 3
    merged = Merged(problem := Poisson(terminals=labels, sides={}, terminal_conditions=ONE_VOLT))
    u = merged.solve(merged.has_value, merged.amounts)[0]
    assert figures(solve(problem)) == pytest.approx(np.array([u[-3:], merged.flows(u)]), abs=1e-6)


def test_a_floating_body_in_a_stream_passes_on_what_it_gets():
    keys = {"velocity_x": 2, "alpha": 1e-6, "scheme": "upwind", "sides": {"x-": {"value": 1}}}
    found = solve(
        ConvectionDiffusion(terminals=np.tile([0, 0, 1, 0, 0], (3, 1)), terminal_conditions={1: {"flow": 12}}, **keys)
    )
    assert found.solution[0] == pytest.approx([1, 1, 3, 3, 3], rel=1e-4)


def test_a_scheduled_flow_warms_a_closed_region_exactly():
    schedule = {"terminal 1": {"times": [0, 10, 10], "factors": [1, 1, 0]}}
    problem = row(1, 0, 0, 2, 0, 0, terminal_conditions={1: {"flow": 6}}, capacity=2, times=[5, 1e6], schedule=schedule)
    found = solve(problem, outputs=["snapshots", "flows"], time_tol=1e-6)
    assert found.snapshots[0, :, [1, 2, 4, 5]].sum() * 2 == pytest.approx(30) and found.snapshots[1] == pytest.approx(
        2.5
    )
    first, second = found.terminal_history.values()
    assert (first.flow, second.flow) == (pytest.approx([6, 0], abs=1e-9), pytest.approx([0, 0], abs=1e-9))
    assert first.value[0] - found.snapshots[0, 0, 1] == pytest.approx(2) and found.terminals[2].value == pytest.approx(
        2.5
    )
    assert found.flow_history["stored"] == pytest.approx([-6, 0], abs=1e-9)


def test_a_terminal_that_a_condition_does_not_reach_is_warned_of():
    with pytest.warns(InputWarning, match=r"terminal\(s\) 1 lie against side x-"):
        solve(row(1, 0, 0, sides={"x": {"value": 1}}))
    distance = np.tile([-2, -1, 1, 2], (3, 1))
    with pytest.warns(InputWarning, match="within the contour"):
        solve(row(1, 0, 0, 0, boundary_distance=distance))
    with pytest.warns(InputWarning, match="white background"):
        solve(row(255, 255, 0, 3))


def test_a_solve_that_fails_fails_the_whole():
    with pytest.raises(NotConverged, match="max_iterations"):
        solve(row(1, 0, 0, 3, 0, 2), terminal_conditions=ONE_VOLT, max_iterations=0)


def test_what_takes_no_terminals_says_so():
    from ugrid_core import autograd

    problem = row(1, 0, 2, terminal_conditions=ONE_VOLT)
    for refusing in (Solver().prepare, linear_system, lambda p: autograd.solve("poisson", terminals=p.terminals)):
        with pytest.raises(InvalidProblem, match="terminals: is given"):
            refusing(problem)


@pytest.mark.timeout(1200)
def test_random_terminals_are_never_wrong_in_silence(full):
    judged = sweep(judge, range(10_000), 30) if full else sweep(judge, range(200), 16)
    assert wrong_in_silence(judged) == [] and len({name for each in judged for name in each.sizes}) == 9
    assert sum(each.outcome == "solved" for each in judged) > 0.75 * len(judged)


def test_multigrid_alone_copes_with_a_point_round_which_its_coarse_levels_are_too_soft():
    land = np.ones((40, 60))
    land[:, 30:], land[:5] = 4, 0
    points = {"points": [[10.5, 30.5], [50.5, 20.5]]}
    problem = Poisson(conductivity=land, sides={}, terminals=points, outputs=["terminal_matrix"])
    ours, direct = (solve(problem, method=method).terminal_matrix.resistance[0, 1] for method in ("ugrid", "direct"))
    assert ours == pytest.approx(direct, rel=1e-5)
