"""Media by themselves: how time grows with size, what training gains, and how good the error estimate is."""

from dataclasses import replace
from typing import Any

import numpy as np

from ugrid_core import Solver, solve
from ugrid_core.models import media as weights
from ugrid_core.models.registry import MEDIA
from ugrid_protocol import gallery
from ugrid_protocol.gallery.volumes import smooth_noise

from . import media
from .assembly import assemble
from .report import geometric_mean, seconds_of, table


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


def training() -> dict[str, dict[str, int]]:
    """Iterations with the shipped weights, with the textbook's over-relaxation, and with all weights 1."""
    problems = {name: media.KINDS[name](1025) for name in ("porous", "pixel pores", "two phases, 1e4", "log-normal")}
    problems |= {name: gallery.problem(name, size=96) for name in gallery.VOLUMES}
    solver = Solver()
    for name in ("textbook", "untrained"):
        solver.models.add(replace(solver.models.default(MEDIA, "poisson"), name=name, weights=getattr(weights, name)()))
    models = {"trained": None, "textbook": "textbook", "untrained": "untrained"}
    return {
        case: {name: solver.solve(problem, model=model).iterations for name, model in models.items()}
        for case, problem in problems.items()
    }


def measure() -> dict[str, Any]:
    return {"training": training(), "estimates": estimate_ratios(385), "scaling": scaling()}


def summary(found: dict[str, Any]) -> str:
    growth = {name: sizes[3073][0] / sizes[1025][0] for name, sizes in found["scaling"].items()}
    sized = (
        [name, *(f"{seconds * 1e9:.0f} ns ({count})" for seconds, count in sizes.values()), f"{growth[name]:.2f}"]
        for name, sizes in found["scaling"].items()
    )
    trained = ([case, *counts.values()] for case, counts in found["training"].items())
    ratios = found["estimates"].values()
    return "\n\n".join(
        [
            table(["time a node (iterations)", "1025²", "3073²", "growth"], sized),
            f"Time a node grows by {geometric_mean(growth.values()):.2f}.",
            table(["iterations", "trained", "textbook", "untrained"], trained),
            f"The error estimate is {min(ratios):.2g} to {max(ratios):.2g} times the error, on {len(ratios)} media.",
        ]
    )
