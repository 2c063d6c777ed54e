"""One operator, many solves."""

import copy
import cProfile
import pstats
import threading

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator, gcrotmk

from benchmarks.calls import count_calls
from benchmarks.problems import coordinates, eigenvalue, flow
from benchmarks.variations import varied_problem
from tests.helpers import assert_solves
from ugrid_core import AccuracyWarning, Helmholtz, InvalidProblem, NotConverged, Poisson, Solver, linear_system
from ugrid_core.backends.reference import TorchBackend
from ugrid_protocol import gallery

N = 65
Y, X = coordinates(N)
HOLE = np.hypot(X - 0.5, Y - 0.5) < 0.15
FILM = {"x-": {"value": 1}, "x+": {"h": 3, "ambient": 2}}

OPERATORS = {
    "learned cycle": lambda: Poisson(boundary_mask=HOLE, spacing=1 / N),
    "connected levels": lambda: Poisson(conductivity=np.where(HOLE, 1e4, 1), sides=FILM, spacing=1 / N),
    "volume": lambda: gallery.problem("composite", size=14),
    "resonance": lambda: Helmholtz(shape=(N, N), k2=3.3 * eigenvalue(N), spacing=1 / (N - 1)),
    "traps": lambda: flow(N, "rotating", 5, "upwind").replace(wall_mask=HOLE, outputs=["flux", "solution"]),
    "direct": lambda: Poisson(shape=(N, N), method="direct"),
    "paper": lambda: Poisson(boundary_mask=HOLE, method="ugrid-paper", rtol=1e-7, max_iterations=300),
}

# What planning, hashing, set-up and probing go through.
ONCE = {
    "plan",
    "fingerprint",
    "discretise",
    "find_regions",
    "build_levels",
    "hierarchy",
    "entries_of",
    "paper_corrector",
    "load",
    "load_general",
    "find_resonance",
    "measure_safety_factor",
    "may_trap",
}


def called(work):
    with cProfile.Profile() as profile:
        work()
    return {name for path, _, name in pstats.Stats(profile).stats if "ugrid_core" in path}


def source(problem, seed):
    return np.random.default_rng(seed).random(problem.shape)


@pytest.mark.parametrize("backend", ["numba", "torch"])
@pytest.mark.parametrize("name", OPERATORS)
def test_each_solve_is_that_of_the_problem_with_those_keys(name, backend):
    problem, solver = OPERATORS[name](), Solver(backend=backend)
    prepared = solver.prepare(problem)
    changes = [{"rhs": source(problem, 0)}, {"source": -3.0, "initial_guess": source(problem, 1)}, {"rhs": 2.0}]
    results = [prepared.attempt(**keys) for keys in changes]  # all first, so that none may overwrite another
    for keys, result in zip(changes, results, strict=True):
        assert_solves(problem.replace(**keys), result, accuracy=1e-4)
        alone = solver.attempt(problem.replace(**keys))
        assert result.levels_reused and result.attempts == alone.attempts and result.warnings == alone.warnings


def test_a_repeated_solve_does_no_planning_hashing_set_up_or_probing():
    first, later = set(), set()
    for make in OPERATORS.values():
        problem, made = make(), []
        solver = Solver(cache_bytes=2**26)
        first |= called(lambda: made.append(solver.prepare(problem)) or made[0].attempt(rhs=1.0))  # noqa: B023
        values = {"boundary_values": X} if problem.sides is None else {"sides": {"x-": {"value": 5}}}
        values = values if problem.sides is None or "value" in problem.sides.get("x-", {}) else {}
        later |= called(lambda: made[0].attempt(rhs=source(problem, 0), **values))  # noqa: B023
        later |= called(lambda: made[0].attempt(rhs=2.0, resume=True))  # noqa: B023
    assert first >= ONCE and not later & ONCE


def test_a_small_solve_makes_at_most_700_calls():
    assert max(count_calls(name)[0] for name in ("cat", "noisy", "laplace_square")) <= 700


def test_boundary_values_against_the_closed_form():
    """A slab of κ = 2 between a given flux or value and a film, whose resistances are in series."""
    prepared = Solver().prepare(Poisson(shape=(4, 50), spacing=0.02, conductivity=2, sides=FILM, outputs=["flows"]))
    for value, ambient in ((1, 2), (100, 20), (-5, 2)):
        found = prepared.solve(sides={"x-": {"value": value}, "x+": {"ambient": ambient}})
        assert found.flows["x-"] == pytest.approx(0.08 * (value - ambient) / (1 / 2 + 1 / 3), rel=1e-6)
    heated = prepared.solve(sides={"y-": {"flux": 7}}).flows  # a side that was insulated; the others are as prepared
    assert heated["y-"] == pytest.approx(7) and heated["x-"] + heated["x+"] == pytest.approx(-7)
    assert prepared.solve(**{"sides.x-.value": np.full(4, 2.0)}, probes=[[0.5, 0.04]]).probes == pytest.approx([2])


def test_a_wall_flux_and_a_source_in_a_closed_region_may_come_later():
    wall = np.abs(np.hypot(X - 0.5, Y - 0.5) - 0.3) < 0.03
    inside = (np.hypot(X - 0.5, Y - 0.5) < 0.3) & ~wall
    prepared = Solver().prepare(problem := Poisson(wall_mask=wall, spacing=1 / N))
    outer = np.where(np.hypot(X - 0.5, Y - 0.5) > 0.3, 2.0, 0)
    for keys in ({"source": np.where(inside, X - 0.5, 1)}, {"wall_flux": outer * (X > 0.82)}):
        expected = Solver().solve(problem.replace(**keys), method="direct").solution
        assert np.abs(prepared.solve(**keys).solution - expected).max() < 1e-5 * np.ptp(expected) > 0
    with pytest.raises(InvalidProblem, match="out of balance"):
        prepared.solve(source=1.0)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"conductivity": 2.0}, "conductivity: would change the operator"),
        ({"wall_h": 1.0}, "wall_h: would change the operator"),
        ({"spacing": 2.0}, "spacing: would change the operator"),
        ({"method": "direct"}, "method: would change the operator"),
        ({"sorce": 1.0}, "Did you mean 'source'"),
        ({"sides": {"x-": {"flux": 1}}}, "sides.x-: would change the kind of condition on x-"),
        ({"sides": {"x+": {"h": 4, "ambient": 0}}}, "sides.x\\+: would change"),
        ({"sides": {"*": {"value": 0}}}, "sides.\\*: would change"),
        ({"sides": {"x": {"value": 0}}}, "sides.x: would have no effect"),
        ({"source": None}, "source: is None"),
        ({"resume": np.ones((N, N))}, "give initial_guess"),
        ({"sides": {"y": "periodic"}}, "sides.y: would change"),
        ({"sides": {"z-": {"value": 1}}}, "grid has two axes"),
        ({"sides": {"left": {"value": 1}}}, "'left' is not a side"),
        ({"sides": {"x-": {"value": [1, 2]}}}, "has shape"),
        ({"sides": None}, "cells or nodes"),
        ({"rhs": np.ones((3, 3))}, "rhs: has shape"),
        ({"source": np.full((N, N), np.nan)}, "source: holds nan"),
        ({"rhs": 1, "source": 1}, "so is rhs"),
        ({"wall_flux": 1}, "there is no wall"),
        ({"rtol": 2}, "rtol"),
        ({"resume": True, "initial_guess": 1}, "resume"),
    ],
)
def test_a_key_that_cannot_be_used_is_refused_by_name(keys, words):
    prepared = Solver().prepare(Poisson(shape=(N, N), sides=FILM))
    with pytest.raises(InvalidProblem, match=words):
        prepared.solve(**keys)
    assert prepared.solve().converged


def test_the_most_specific_name_of_a_side_wins_among_the_prepared_ones_too():
    prepared = Solver().prepare(Poisson(shape=(1, 8), sides={"x-": {"value": 1}, "*": {"h": 2, "ambient": 0}}))
    expected = Solver().solve(prepared.problem, sides={"x-": {"value": 1}, "*": {"h": 2, "ambient": 3}})
    assert np.allclose(prepared.solve(sides={"*": {"ambient": 3}}).solution, expected.solution)


def test_short_time_steps_are_right_from_the_first():
    x, dt = (np.arange(48) + 0.5) / 48 * np.ones((48, 1)), 1e-9
    u = start = 300 + np.cos(np.pi * x)
    prepared = Solver().prepare(Helmholtz(k2=-1 / dt, initial_guess=u, spacing=1 / 48, sides={}))
    for _ in range(5):
        u = prepared.solve(source=u / dt, resume=True).solution
    assert np.abs((u - start) / (5 * dt) + np.pi**2 * np.cos(np.pi * x)).max() < 0.01


def test_what_is_no_problem_and_what_cannot_be_copied_say_so():
    for function in (Solver().prepare, Solver().solve, linear_system):
        with pytest.raises(InvalidProblem, match="problem: is a dict"):
            function({"equation": "poisson"})
    with pytest.raises(TypeError, match="prepare that again"):
        copy.deepcopy(Solver().prepare(Poisson(shape=(9, 9))))


def test_the_inverse_of_a_closed_region_takes_any_imbalance_out():
    system, x = linear_system(Poisson(shape=(48, 48), spacing=1 / 48, sides={})), np.tile(np.arange(48.0), 48)
    assert not (system.inverse @ np.ones(48**2)).any()
    assert np.abs(system.matrix @ (system.inverse @ x) - (x - x.mean())).max() < 1e-6
    with pytest.raises(InvalidProblem, match=r"holds nan at \[1\]"):
        system.inverse @ np.where(x == 1, np.nan, x)


def test_an_inverse_that_misses_its_tolerance_warns():
    system = linear_system(Poisson(shape=(N, N), method="ugrid-paper"))
    with pytest.warns(AccuracyWarning, match="etol asks for 1e-10"):
        system.inverse @ (system.matrix @ np.random.default_rng(0).random(len(system.rhs)))


def test_the_callers_arrays_may_change_afterwards():
    kappa, rhs = 1 + X, np.ones((N, N))
    prepared, problem = Solver().prepare(Poisson(conductivity=kappa, rhs=rhs)), Poisson(conductivity=1 + X, rhs=1.0)
    kappa[:], rhs[:] = 5, 7
    assert_solves(problem, result := prepared.solve())
    result.solution[:] = np.nan
    assert_solves(problem, prepared.solve(resume=True))


@pytest.mark.parametrize("backend", ["numba", "torch"])
def test_resuming_is_starting_from_the_last_solution(backend):
    prepared = Solver(backend=backend).prepare(gallery.problem("cat", size=N))
    last = prepared.solve(resume=True, rhs=1.0).solution  # with no last solution, it starts as usual
    with pytest.raises(NotConverged):
        prepared.solve(rhs=-50.0, max_iterations=1)
    resumed = prepared.solve(rhs=1.001, resume=True)
    assert resumed.residual_history == prepared.solve(rhs=1.001, initial_guess=last).residual_history
    assert resumed.residual_history[0] < 1e-3


def test_a_resumed_solve_sends_no_guess_to_the_device(monkeypatch):
    from ugrid_core.backends.reference import iterate

    prepared = Solver(backend=TorchBackend()).prepare(Poisson(shape=(N, N), conductivity=1 + X))
    prepared.solve(rhs=1.0)
    uploads, upload = [], iterate.upload
    monkeypatch.setattr(iterate, "upload", lambda values, device: uploads.append(values) or upload(values, device))
    assert prepared.solve(rhs=X, resume=True).converged and [each.shape for each in uploads] == [(N, N)]


def test_it_stays_with_the_strategy_that_took_over():
    prepared = Solver().prepare(varied_problem(340830, 50))  # whose flow traps an error that no cycle sees
    first, second = prepared.attempt(), prepared.attempt(rhs=2.0)
    assert len(first.attempts) > 1 and [each.strategy for each in second.attempts] == [first.attempts[-1].strategy]
    assert second.levels_reused and second.converged


def test_an_interrupted_solve_leaves_it_usable():
    def stop(iteration, _):
        if iteration == 2:
            raise KeyboardInterrupt

    prepared = Solver().prepare(problem := OPERATORS["connected levels"]())
    with pytest.raises(KeyboardInterrupt):
        prepared.solve(source=1e30, on_iteration=stop)
    assert prepared.solve().residual_history == Solver().solve(problem).residual_history


def test_threads_may_share_it():
    prepared, found = Solver().prepare(Poisson(shape=(N, N), spacing=1 / (N - 1))), {}
    work = [lambda q=q: found.update({q: prepared.solve(source=q).solution.max() / q}) for q in range(1, 9)]
    threads = [threading.Thread(target=each) for each in work]
    for step in (threading.Thread.start, threading.Thread.join):
        for thread in threads:
            step(thread)
    assert list(found.values()) == pytest.approx([0.07366] * 8, rel=1e-3)


def test_asking_for_an_output_does_not_change_the_strategy():
    problem = Poisson(conductivity=1 + X, sides={"x-": {"value": 1}, "x+": {"value": 0}}, spacing=1 / N)
    wanted = (["solution"], ["transport"], ["solution", "flows", "flux", "face_flux", "transport"])
    results = [Solver().solve(problem.replace(outputs=outputs)) for outputs in wanted]
    assert {result.attempts[0].strategy.partition(",")[0] for result in results} == {"learned cycle"}
    assert results[1].transport.effective_conductivity == pytest.approx(1 / np.mean(1 / (1 + X[0])), rel=1e-4)


@pytest.mark.parametrize("name", ["learned cycle", "connected levels", "traps"])
@pytest.mark.parametrize("transpose", [False, True])
def test_one_cycle_preconditions_scipy(name, transpose):
    system = linear_system(problem := OPERATORS[name]())
    matrix, cycle = (each.T if transpose else each for each in (system.matrix, system.preconditioner))
    rhs, cycles = source(problem, 0)[system.free] * 1e-30, []
    counted = LinearOperator(matrix.shape, lambda b: cycles.append(1) or cycle @ b, dtype=float)
    found, failed = gcrotmk(matrix, rhs, M=counted, rtol=1e-9)
    assert not failed and np.linalg.norm(matrix @ found - rhs) < 1e-8 * np.linalg.norm(rhs) and 3 < len(cycles) < 30
