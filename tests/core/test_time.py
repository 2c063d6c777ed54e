"""Runs in time, against closed forms, laws and the matrix exponential."""

import tracemalloc

import numpy as np
import pytest
from scipy.special import erfc, exp1

from benchmarks.in_time.exact import exact_run
from benchmarks.in_time.sweep import judge
from benchmarks.judging import sweep, wrong_in_silence
from ugrid_core import (
    ConvectionDiffusion,
    Helmholtz,
    InputWarning,
    InvalidProblem,
    NotConverged,
    Poisson,
    Solver,
    linear_system,
    solve,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

HOT_END = {"x-": {"value": 1}}


def on_and_off(*times):
    """Off until the first of the times, at each of which it switches."""
    return {"times": np.repeat(times, 2), "factors": (np.arange(2 * len(times)) + 1) // 2 % 2}


def two_materials(shape, **keys):
    labels = np.random.default_rng(0).random(shape) < 0.5
    return Poisson(conductivity=labels, materials={0: 1, 1: 1e4}, capacity={0: 3, 1: 0.01}, **keys)


def test_nafems_t3():
    t = np.linspace(0, 32, 1001)
    sine = {"x+": {"times": t, "factors": np.sin(np.pi * t / 40)}}
    bar = Poisson(shape=(1, 1000), spacing=1e-4, conductivity=35, sides={"x-": {"value": 0}, "x+": {"value": 100}})
    found = solve(bar, capacity=7200 * 440.5, times=[32], schedule=sine, time_tol=1e-6, probes=[[0.08, 0]])
    assert found.probes[0, 0] == pytest.approx(36.603, abs=1e-3)
    assert found.iterations < 30  # and not one for each of the schedule's points


@pytest.mark.parametrize("shape", [(3, 800), (2, 3, 800)])
def test_a_sudden_start_follows_the_error_function(shape):
    times, x = np.geomspace(1e-3, 1e-2, 5)[:, None], (np.arange(800) + 0.5) / 800
    keys = {"conductivity": 6, "capacity": 3, "initial_values": 20, "outputs": ["snapshots", "flows"]}
    found = solve(Poisson(shape=shape, spacing=1 / 800, sides={"x-": {"value": 120}}, times=times[:, 0], **keys))
    rows = found.snapshots.reshape(5, -1, 800)
    assert np.abs(rows - (20 + 100 * erfc(x / np.sqrt(8 * times)))[:, None]).max() < 0.1
    area = np.prod(np.divide(shape[:-1], 800))
    assert found.flow_history["x-"] == pytest.approx(area * 100 * np.sqrt(18 / np.pi / times[:, 0]), rel=3e-3)
    assert np.sum([*found.flow_history.values()], axis=0) == pytest.approx(0, abs=1e-12)
    assert found.flows == {name: values[-1] for name, values in found.flow_history.items()}


def test_a_pumping_test_and_its_recovery_follow_theis():
    def theis(t):
        return -exp1(30**2 * 1e-3 / (4 * 2e-3 * t)) * 0.01 / (4 * np.pi * 2e-3)

    well = np.zeros((1, 2000))
    well[0, 0] = -0.01 / (np.pi * 0.25**2 * 0.25)
    aquifer = Poisson(source=well, spacing=0.25, conductivity=8e-3, sides={}, axisymmetric=True, probes=[[30, 0.1]])
    found = solve(aquifer, capacity=4e-3, times=[500, 2000, 4000], schedule={"source": on_and_off(0, 2000)})
    assert found.probes[:, 0] == pytest.approx([theis(500), theis(2000), theis(4000) - theis(2000)], rel=5e-3)


def test_a_puff_drifts_spreads_and_decays():
    y, x = (np.mgrid[:120, :240] + 0.5) / 120

    def puff(t):
        width = 0.004 + 4 * 0.004 * t / 2
        return 0.004 / width * np.exp(-((x - 0.4 - t / 2) ** 2 + (y - 0.5) ** 2) / width - 0.5 * t / 2)

    keys = {"velocity_x": 1, "alpha": 0.004, "beta": 0.5, "capacity": 2, "sides": {"x-": {"value": 0}}}
    found = solve(ConvectionDiffusion(initial_values=puff(0), spacing=1 / 120, times=[1, 2], **keys))
    assert np.abs(found.solution - puff(2)).max() < 4e-3


def test_a_release_from_one_cell_is_right_long_after():
    start = np.zeros((129, 129))
    start[64, 64] = 129**2
    found = solve(
        Poisson(
            initial_values=start, spacing=1 / 129, sides={"*": {"value": 0}}, times=[0, 0.1, 0.3], probes=[[0.5, 0.5]]
        )
    )
    assert found.probes[1:, 0] == pytest.approx(4 * np.exp(-2 * np.pi**2 * np.array([0.1, 0.3])), abs=1e-3)


@pytest.mark.parametrize(
    ("course", "step", "said"),
    [(on_and_off(2, 8), 10, "within a step, first at t = 2"), (on_and_off(1e9, 2e9), None, "outside the run")],
)
def test_a_schedule_that_the_run_misses_is_warned_of(course, step, said):
    with pytest.warns(InputWarning, match=said):
        solve(Poisson(shape=(5, 5), source=1, times=[20], time_step=step, schedule={"source": course}))


def test_a_run_ends_in_the_steady_state():
    steady = Helmholtz(shape=(20, 30), k2=-0.01, source=1, sides={"x-": {"value": 3}, "y+": {"h": 2, "ambient": 9}})
    expected = solve(steady, outputs=["solution", "flows", "flux"])
    found = solve(steady, times=[1e6], time_tol=1e-8, outputs=["solution", "flows", "flux"])
    assert found.solution == pytest.approx(expected.solution) and found.flux_x == pytest.approx(expected.flux_x)
    assert found.flows == pytest.approx(expected.flows | {"stored": 0}, abs=1e-4)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4, 1e-7])
def test_jumps_at_a_stiff_contrast_do_not_ring(tolerance):
    keys = {"sides": HOT_END, "schedule": {"x-": on_and_off(0, 64, 65)}, "outputs": ["snapshots"]}
    problem = two_materials((14, 15), times=[1, 64, 64.125, 65, 66, 1024], time_tol=tolerance, **keys)
    found = solve(problem)
    error = np.abs(found.snapshots - exact_run(problem, 2**13).snapshots).max()
    assert error < tolerance and error / 3 < found.error_estimate < tolerance
    assert -tolerance < found.snapshots.min() and found.snapshots.max() < 1 + tolerance


def test_at_a_jump_the_result_is_that_of_just_before():
    keys = {"boundary_values": 5, "schedule": {"boundary_values": on_and_off(1)}, "outputs": ["snapshots"]}
    found = solve(Poisson(shape=(5, 5), times=[0, 1, 2], **keys))
    assert not found.snapshots[:2].any() and found.snapshots[2, 0, 0] == 5


def test_closed_regions_keep_exactly_what_they_get():
    wall, heater = np.zeros((2, 20, 21))
    wall[:, 10], heater[3, 3] = 1, 2
    start, keys = np.random.default_rng(1).random(wall.shape), {"sides": {}, "outputs": ["snapshots"]}
    problem = two_materials(wall.shape, wall_mask=wall, source=heater, initial_values=start, times=[1], **keys)
    found = solve(problem, times=[1, 10, 1e9], schedule={"source": on_and_off(0, 5)})
    gained = (found.snapshots - start) * np.where(problem.conductivity, 0.01, 3)
    assert gained[..., :10].sum(axis=(1, 2)) == pytest.approx([2, 10, 10], rel=1e-9)
    assert gained[..., 11:].sum(axis=(1, 2)) == pytest.approx(0, abs=1e-9) and not found.warnings
    assert "grows without bound" in solve(problem).warnings[0]


def test_a_closed_block_that_stays_uniform_warms_once():
    ramp = {"source": {"times": [0, 2], "factors": [0, 2]}}
    found = solve(
        Poisson(shape=(3, 4), sides={}, source=2, capacity=2, times=[2], schedule=ramp, outputs=["solution", "flows"])
    )
    assert found.solution == pytest.approx(2, rel=1e-12)


def test_blocks_follow_their_own_schedules_and_the_rest_that_of_the_source():
    blocks = np.repeat([[0, 1, 2, 7]], 3, axis=1)
    schedule = {"source": on_and_off(3), "source 1": on_and_off(0, 1), "source 7": {"times": [0, 4], "factors": [0, 4]}}
    keys = {"conductivity": 1e-12, "sides": {}, "source_blocks": blocks, "schedule": schedule, "time_tol": 1e-6}
    assert solve(Poisson(source=2, times=[4], **keys)).solution[0, 1::3] == pytest.approx([2, 2, 2, 16], rel=1e-5)


def test_fixed_steps_are_backward_euler_and_tell_their_error():
    mode = np.cos(np.pi * (np.arange(16) + 0.5) / 16) * np.ones((4, 1))
    rate = 4 * np.sin(np.pi / 32) ** 2
    found = solve(Poisson(initial_values=mode, sides={}, times=[25], time_step=10))  # the last step is cut short
    factor = 1 / (1 + 10 * rate) ** 2 / (1 + 5 * rate)
    assert found.solution == pytest.approx(mode * factor, abs=1e-6)
    assert found.step_error == pytest.approx((factor - np.exp(-25 * rate)) * mode.max(), rel=1e-3)


def test_memory_does_not_grow_with_the_steps():
    def peak(steps):
        tracemalloc.start()
        solve(Poisson(shape=(9, 9), sides=HOT_END, times=[10], time_step=10 / steps))
        most, _ = tracemalloc.get_traced_memory()[1], tracemalloc.stop()
        return most

    peak(10)
    assert peak(600_000) < 2 * peak(60_000)


def test_a_full_space_cuts_the_run_into_windows_that_meet_the_tolerance_together(monkeypatch):
    monkeypatch.setattr("ugrid_core.transient.run.most_fields", lambda _: 20)
    keys = {"velocity_x": 1, "alpha": 0.01, "scheme": "upwind", "sides": HOT_END, "outputs": ["snapshots"]}
    problem, reached = ConvectionDiffusion(shape=(2, 150), times=[32, 64, 128], time_tol=1e-4, **keys), []
    found = solve(problem, on_time=lambda *progress: reached.append(progress))
    assert np.abs(found.snapshots - exact_run(problem).snapshots).max() < 1e-4
    assert len({time for time, _ in reached}) > 3 and reached == sorted(reached) and reached[-1] == (128, 1)


def test_growth_is_reported_with_its_rate_and_overflow_keeps_what_was_found():
    problem = Helmholtz(shape=(6, 6), k2=0.5, initial_values=1, sides={}, probes=[[1, 1]], times=[1, 10])
    with pytest.warns(InputWarning, match="grows without bound, and doubles in every 1.39"):
        assert solve(problem).probes[:, 0] == pytest.approx(np.exp([0.5, 5]), rel=1e-3)
    with pytest.raises(NotConverged, match="grows without bound") as failure:
        solve(problem, times=[1, 1e4])
    assert (failure.value.result.stop_reason, failure.value.result.times) == ("diverged", [1])


def test_a_solve_that_fails_fails_the_run():
    with pytest.raises(NotConverged, match=r"Stopped at t = 0.*max_iterations"):
        solve(two_materials((40, 40), sides=HOT_END, times=[100], max_iterations=0))


def test_too_many_snapshots_are_refused_before_any_work():
    problem = Poisson(shape=(300, 300), source=1, times=np.arange(1, 5000), outputs=["snapshots"])
    with pytest.raises(MemoryError, match="fewer snapshots"):
        Solver(solve_memory=2**30).solve(problem, on_time=pytest.fail)


def test_what_takes_only_steady_problems_says_so():
    import torch

    from ugrid_core import autograd

    keys = {"shape": (5, 5), "times": [1]}
    for refusing in (Solver().prepare, linear_system):
        with pytest.raises(InvalidProblem, match=r"times.*only a steady problem"):
            refusing(Poisson(**keys))
    with pytest.raises(InvalidProblem, match=r"times.*[gG]radients"):
        autograd.solve("poisson", source=torch.ones(5, 5, requires_grad=True), **keys)


def test_another_back_end_gives_the_same_run():
    problem = two_materials((12, 13), sides=HOT_END, times=[3], time_tol=1e-5)
    assert Solver(backend="torch").solve(problem).solution == pytest.approx(solve(problem).solution, abs=2e-5)


@pytest.mark.timeout(2400)
def test_random_runs_are_never_wrong_in_silence(full):
    judged = sweep(judge, range(2000), 30) if full else sweep(judge, range(40), 12)
    assert wrong_in_silence(judged) == []
    assert sum(each.outcome.startswith("solved") for each in judged) > 0.9 * len(judged)
    assert {"u", "u: probes", "flows: stored", "flows: each", "flows: heat taken up", "flux"} == {
        name for each in judged for name in each.sizes
    }
