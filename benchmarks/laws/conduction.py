"""Laws of plain conduction: the bounds on an effective conductivity, and reciprocity."""

from collections.abc import Iterator

import numpy as np

from ugrid_protocol import Problem
from ugrid_protocol.transport import transport_problems

from ..problems import blobs, smooth
from .trial import Measure, Trial, doubted, measure, solved

TRANSPORT_TOLERANCE = 1e-4


def random_medium(rng: np.random.Generator, largest: int) -> tuple[Problem, np.ndarray, int]:
    """A problem for `transport` with a contrast of up to 1e30, its κ, and the axis that it is driven along."""
    axes = 3 if rng.random() < 0.25 else 2
    shape = tuple(rng.integers(1, max(largest if axes == 2 else round(largest ** (2 / 3)), 3), axes).tolist())
    pattern, kind = smooth(rng, shape, rng.choice([0, 1, 3])), rng.choice(["phases", "layers", "continuous"])
    if kind == "layers":
        pattern = np.broadcast_to(pattern.take([0], rng.integers(axes)), shape)
    levels = (1 + pattern) / 2
    if kind != "continuous":
        phases = rng.permutation([0, 1, *rng.random(rng.integers(3))])
        levels = phases[np.digitize(pattern, np.quantile(pattern, np.sort(rng.random(len(phases) - 1))))]
    kappa = 10 ** (rng.uniform(-10, 10) - rng.uniform(0, 30) * levels) * ~blobs(rng, shape, 1, rng.choice([0, 0.2]))
    axis, spacing = int(rng.integers(axes)), 10 ** (rng.uniform(-6, 0) + rng.uniform(0, 2, axes) * rng.integers(2))
    return transport_problems(kappa, axis, periodic=rng.random() < 0.3, spacing=spacing)[0], kappa, axis


def wiener_bounds(trial: Trial) -> Iterator[Measure]:
    """Wiener's bounds are the harmonic and the plain mean of κ. These lie within them, and meet where there are layers.

    Cutting the medium into strands along the flow can only lower the figure. Joining each cross-section into one
    value can only raise it.
    """
    problem, kappa, axis = random_medium(trial.rng, trial.largest)
    trial.own.append(result := solved(problem))
    if not result or doubted(result):
        return
    strands = np.moveaxis(kappa, axis, 0).reshape(kappa.shape[axis], -1)
    with np.errstate(divide="ignore"):
        lower = np.mean(1 / np.mean(1 / strands, axis=0))
        halves = np.pad(1 / strands, ((1, 1), (0, 0))) / 2
        upper = len(strands) / np.sum(1 / np.mean(1 / (halves[1:] + halves[:-1]), axis=1))
    found = result.transport
    yield measure("transport", max(lower - found.effective_conductivity, 0), TRANSPORT_TOLERANCE * lower)
    yield measure("transport", max(found.effective_conductivity - upper, 0), TRANSPORT_TOLERANCE * upper)
    if found.percolates:
        yield measure("transport", found.tortuosity * found.effective_conductivity / kappa.mean() - 1, 1e-10)
    # Driving it from the other side, which is the same as mirroring it, changes nothing.
    mirrored = solved(problem.replace(conductivity=np.flip(problem.conductivity, axis)))
    if mirrored and not doubted(mirrored):
        difference = mirrored.transport.effective_conductivity - found.effective_conductivity
        yield measure("transport", difference, 2 * TRANSPORT_TOLERANCE * found.effective_conductivity)


def reciprocity(trial: Trial) -> Iterator[Measure]:
    """Without flow, a source at one place raises another by as much as the same source there raises the first."""
    problem, free = trial.problem, np.flatnonzero(trial.nodes.free)
    if trial.flowing or len(free) < 2:
        return
    changes = dict.fromkeys(("boundary_values", "wall_flux", "wall_ambient", "initial_guess"), 0.0)
    if trial.cells:
        changes["sides"] = {
            name: side if isinstance(side, str) else {part: values * (part == "h") for part, values in side.items()}
            for name, side in problem.sides.items()
        }
    places, results = trial.rng.choice(free, 2, replace=False), []
    for place in places:
        source = np.zeros(problem.shape)
        source.flat[place] = 1 / trial.volumes().flat[place]
        results.append(solved(problem.replace(**changes, source=source, outputs=["solution"], probes=None)))
    if all(results) and not any("solution" in doubted(result) for result in results):
        one, other = (result.solution.flat[place] for result, place in zip(results, places[::-1], strict=True))
        yield measure("solution", one - other, sum(trial.allowed(result, "solution") for result in results))
