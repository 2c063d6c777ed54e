"""Test problems, drawn at any size. No model trains on them.

>>> problem("star", "helmholtz", 257)
Helmholtz(shape=(257, 257), arrays=['rhs', 'boundary_mask', 'boundary_values', 'k2'])
"""

from typing import Any

from ..errors import InvalidProblem, printable
from ..problem import Problem
from . import planar, volumes
from .planar import Case as Case

NAMES = tuple(planar.CASES)
VOLUMES = tuple(volumes.CASES)


def problem(name: str, equation: str = "poisson", size: int | tuple[int, ...] | None = None, **options: Any) -> Problem:
    """One of NAMES, by default on 257² nodes; or one of VOLUMES, by default on 64³ cells."""
    if name not in (*NAMES, *VOLUMES):
        raise InvalidProblem("gallery", f"has no '{printable(name)}'", f"Choose from: {', '.join(NAMES + VOLUMES)}.")
    draw, dimensions, usual = (volumes.problem, 3, 64) if name in VOLUMES else (planar.problem, 2, 257)
    size = usual if size is None else size
    shape = (size,) * dimensions if isinstance(size, int) else tuple(size)
    if len(shape) != dimensions:
        raise InvalidProblem("shape", f"has {len(shape)} numbers, but {name} has {dimensions} axes", "Give as many.")
    return draw(name, equation, shape, options)
