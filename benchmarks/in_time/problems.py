"""Seeded runs: a random steady problem, with capacities, a start, times and schedules."""

import numpy as np

from ugrid_protocol import InvalidProblem, Problem, parse_problem
from ugrid_protocol.nodes import conductivity_keys
from ugrid_protocol.sides import face_names

from ..assembly import assemble
from ..problems import smooth
from ..variations import varied_problem

TICKS = 2**20  # every time is a whole number of so many parts of the run, so that one exponential serves them all


def _ticks(rng: np.random.Generator, count: int) -> np.ndarray:
    """Even, at random, or spread over up to six decades."""
    shares = [np.arange(1, count + 1) / count, rng.random(count), 10 ** -rng.uniform(0, rng.uniform(1, 6), count)]
    return np.unique(np.ceil(shares[rng.integers(3)] * TICKS))


def _course(rng: np.random.Generator, tick: float) -> dict[str, np.ndarray]:
    kind = rng.integers(4)
    if kind == 0:  # smooth, with many points
        ticks = np.arange(65) * TICKS / 64
        factors = np.sin(np.pi * rng.integers(1, 9) * ticks / TICKS + rng.integers(2) * rng.random())
    elif kind == 1:  # switched on and off
        ticks = _ticks(rng, rng.integers(1, 9)).repeat(2)
        factors = ((np.arange(len(ticks)) + 1) // 2 + rng.integers(2)) % 2
    elif kind == 2:  # one short pulse
        ticks = rng.integers(TICKS) + np.array([0, 1, 2]) * 2 ** rng.integers(4, 16)
        factors = np.array([0, 10 ** rng.uniform(0, 2), 0])
    else:
        ticks = _ticks(rng, rng.integers(2, 20))
        factors = rng.uniform(-1, 2, len(ticks))
    return {"times": ticks * tick, "factors": factors}


def _scheduled(rng: np.random.Generator, problem: Problem, tick: float) -> Problem:
    """Each driver that is there gets a schedule of its own, now and then."""
    names = [problem.source_key, "boundary_values", "wall_flux", "wall_ambient", "x", *face_names(len(problem.shape))]
    trials = [{"schedule": {name: _course(rng, tick)}} for name in names if rng.random() < 0.5]
    if rng.random() < 0.3:
        count = int(rng.integers(1, 13))
        blocks = np.digitize(smooth(rng, problem.shape, 2), np.linspace(-0.8, 0.8, count))
        named = {f"source {block}": _course(rng, tick) for block in np.unique(blocks[blocks > 0])}
        trials.append({"source_blocks": blocks, "schedule": named})
    for keys in trials:
        try:
            problem = problem.replace(**keys | {"schedule": (problem.schedule or {}) | keys["schedule"]})
        except InvalidProblem:
            continue
    return problem


def random_run(seed: int, largest: int) -> Problem:
    rng = np.random.default_rng([10, seed])
    keys = varied_problem(seed, largest, gentle=rng.random() < 0.6).given()
    steady = parse_problem({k: v for k, v in keys.items() if k not in ("rtol", "etol", "initial_guess")})
    system, shape = assemble(steady), steady.shape
    pattern = smooth(rng, shape, rng.uniform(0, 4))
    capacity = 10 ** (rng.uniform(-3, 7) + rng.uniform(0, 4) * [0.0, pattern, pattern > 0][rng.integers(3)])
    # From a few times what one cell takes to respond, to long after the whole grid has.
    rates = np.abs(system.matrix.diagonal()) / (np.broadcast_to(capacity, shape)[system.free] * system.volume)
    end = max(shape) ** 2 * 10 ** rng.uniform(-2.5, 2) / (np.median(rates[rates > 0]) if rates.any() else 1.0)
    tick = 2.0 ** np.round(np.log2(end / TICKS))
    given = np.abs(np.append(system.fixed_values, system.rhs / np.where(rates > 0, system.matrix.diagonal(), np.inf)))
    size = given.max() or 1.0
    starts = [0.0, size * rng.uniform(-1, 1), size * smooth(rng, shape, 3), size * rng.random(shape)]
    times = np.union1d(_ticks(rng, int(rng.choice([1, 3, 10, 40]))), [TICKS, *[0] * (rng.random() < 0.1)])
    run = {"times": times * tick, "capacity": capacity, "initial_values": starts[rng.integers(4)]}
    if getattr(steady, "materials", None) and rng.random() < 0.7 and set(conductivity_keys(steady)) == {"conductivity"}:
        run["capacity"] = {label: np.mean(capacity) * 10 ** rng.uniform(-1, 1) for label in steady.materials}
    if rng.random() < 0.15:
        run["time_step"] = tick * int(TICKS / 10 ** rng.uniform(0.5, 2.5))
    if rng.random() < 0.5:
        run["time_tol"] = 10 ** rng.uniform(-6, -2)
    if steady.source is None and rng.random() < 0.2:  # which puts closed regions out of balance
        run["rhs"] = steady.rhs + size * np.mean(capacity) / end * rng.uniform(-1, 1)
    problem = steady.replace(**run)
    return _scheduled(rng, problem, tick) if rng.random() < 0.7 else problem
