"""Media by themselves: how time grows with size, what training gains, and how good the error estimate is."""

import itertools
import time
from dataclasses import replace
from typing import Any

import numpy as np

from ugrid_core import Solver, solve
from ugrid_core.models import media as media_weights
from ugrid_core.models import volume
from ugrid_core.models.registry import MEDIA, VOLUME
from ugrid_protocol import Problem, gallery
from ugrid_protocol.gallery.volumes import smooth_noise

from . import media
from .assembly import assemble
from .report import geometric_mean, seconds_of, table

WEIGHTS = {MEDIA: media_weights, VOLUME: volume}


def estimate_ratios(n: int) -> dict[str, float]:
    """The estimate over the true error, wherever that is above rounding."""
    found = {}
    for width in (1, 4):
        z = smooth_noise((n, n), width, width).astype(float)
        for decades in (2, 4, 6, 8, 10):
            for name, level in (("two phases", z > 0), ("log-normal", (z - z.min()) / np.ptp(z))):
                result = solve(problem := media.channel(n, conductivity=10.0 ** (-decades * level)))
                if (error := np.abs(result.solution - assemble(problem).solve()).max()) > 1e-13:
                    found[f"{name}, width {width}, contrast 1e{decades}"] = result.error_estimate / error
    return found


def scaling() -> dict[str, dict[int, tuple[float, int]]]:
    """Seconds a node, and iterations."""
    found: dict[str, dict[int, tuple[float, int]]] = {name: {} for name in media.KINDS}
    for name, make in media.KINDS.items():
        for n in (1025, 3073):
            problem, counts = make(n), []
            times = seconds_of(lambda problem=problem, counts=counts: counts.append(solve(problem).iterations), 2)
            found[name][n] = min(times) / n**2, counts[0]
    return found


def training() -> dict[str, dict[str, tuple[float, int]]]:
    """Seconds and iterations with the shipped weights, with the textbook's over-relaxation, and with all weights 1."""
    problems = {name: media.KINDS[name](1025) for name in ("porous", "pixel pores", "two phases, 1e4", "two materials")}
    problems |= {name: gallery.problem(name, size=128) for name in gallery.VOLUMES}
    solvers = {name: Solver() for name in ("trained", "textbook", "untrained")}
    for name, (architecture, weights) in itertools.product(("textbook", "untrained"), WEIGHTS.items()):
        models = solvers[name].models
        models.add(replace(models.default(architecture, "poisson"), weights=getattr(weights, name)()))

    def timed(solver: Solver, problem: Problem) -> tuple[float, int]:
        started, iterations = time.perf_counter(), solver.solve(problem).iterations
        return time.perf_counter() - started, iterations

    found = {}
    for case, problem in problems.items():
        rounds = [[timed(solver, problem) for solver in solvers.values()] for _ in range(5)]
        found[case] = dict(zip(solvers, map(min, zip(*rounds, strict=True)), strict=True))
    return found


def measure() -> dict[str, Any]:
    return {"training": training(), "estimates": estimate_ratios(385), "scaling": scaling()}


def summary(found: dict[str, Any]) -> str:
    growth = {name: sizes[3073][0] / sizes[1025][0] for name, sizes in found["scaling"].items()}
    sized = (
        [name, *(f"{seconds * 1e9:.0f} ns ({count})" for seconds, count in sizes.values()), f"{growth[name]:.2f}"]
        for name, sizes in found["scaling"].items()
    )
    trained = (
        [case, *(f"{seconds * 1e3:.0f} ({count})" for seconds, count in runs.values())]
        for case, runs in found["training"].items()
    )
    ratios = found["estimates"].values()
    return "\n\n".join(
        [
            table(["time a node (iterations)", "1025²", "3073²", "growth"], sized),
            f"Time a node grows by {geometric_mean(growth.values()):.2f}.",
            table(["ms (iterations)", "trained", "textbook", "untrained"], trained),
            f"The error estimate is {min(ratios):.2g} to {max(ratios):.2g} times the error, on {len(ratios)} media.",
        ]
    )
