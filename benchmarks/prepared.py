"""What preparing an operator saves: a solve with a new source, beside the same solve on its own."""

from typing import Any

import numpy as np

from ugrid_core import Solver
from ugrid_protocol import gallery

from .report import seconds_of, table


def measure() -> dict[str, Any]:
    problems = {
        "cat, 257²": gallery.problem("cat", size=257),
        "cat, 1025²": gallery.problem("cat", size=1025),
        "convection on the cat, 1025²": gallery.problem("cat", "convection_diffusion", 1025),
        "composite, 128³": gallery.problem("composite", size=128),
    }
    solver, found = Solver(), {}
    for name, problem in problems.items():
        rhs, prepared = np.random.default_rng(0).random(problem.shape), solver.prepare(problem)
        works = (lambda: solver.solve(problem.replace(rhs=rhs)), lambda: prepared.solve(rhs=rhs))  # noqa: B023
        found[name] = np.min([[seconds_of(work, 1)[0] for work in works] for _ in range(7)], axis=0).tolist()
    return found


def summary(found: dict[str, Any]) -> str:
    rows = (
        [name, f"{one * 1e3:.1f}", f"{again * 1e3:.1f}", f"{one / again:.2f}"] for name, (one, again) in found.items()
    )
    return table(["problem", "alone, ms", "prepared, ms", "times as fast"], rows)
