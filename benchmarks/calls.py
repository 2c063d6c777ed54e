"""How many calls Python makes in a small solve, validation included. They are most of its time."""

import cProfile
import pstats

from ugrid_core import Poisson, Solver
from ugrid_protocol import gallery

from .report import table

SIZE = 65


def count_calls(name: str) -> tuple[int, int]:
    """Of Python's own and of built-in functions, as cProfile counts them; and the iterations.

    The solver has seen the rest of the gallery, but not this geometry.
    """
    solver = Solver()
    for other in gallery.NAMES:
        if other != name:
            solver.solve(gallery.problem(other, size=SIZE))
    problem = gallery.problem(name, size=SIZE)
    keys = {key: getattr(problem, key) for key in problem.model_fields_set}
    with cProfile.Profile() as profile:
        result = solver.solve(Poisson(**keys))
    return pstats.Stats(profile).total_calls, result.iterations


if __name__ == "__main__":
    print(table([f"Poisson, {SIZE}²", "calls", "iterations"], ([name, *count_calls(name)] for name in gallery.NAMES)))
