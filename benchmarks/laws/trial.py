"""One problem, solved for every output."""

import warnings
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ugrid_core import InvalidProblem, NotConverged, Result, solve
from ugrid_protocol import Problem
from ugrid_protocol.grid import axis_names
from ugrid_protocol.nodes import Nodes

BROKEN = 10  # times the tolerance
RESOLUTION = 2.0**-49  # of the solution's size; no float64 answer can be held to less

# The words by which a warning shows what it casts doubt on. Those of the MODEL excuse no error in an output.
_DOUBTS = {
    "The residual is small": {"solution", "flows", "flux"},
    "near-singular": {"resonance"},
    "The flows may be off": {"flows"},
    "The flux may be off": {"flux"},
    "effective conductivity may be off": {"transport"},
    "not free of divergence": {"conservation"},
}
MODEL = frozenset({"conservation", "resonance"})


class Measure(NamedTuple):
    output: str
    size: float  # over what the tolerance allows


def measure(output: str, difference: float | np.ndarray, allowed: float) -> Measure:
    """NaN counts as infinitely far off."""
    size, allowed = float(np.abs(difference).max(initial=0)), float(allowed)
    return Measure(output, size and (size / allowed if allowed and size < np.inf else np.inf))


def doubted(result: Result) -> set[str]:
    """The outputs that the result warns of."""
    return {name for words, names in _DOUBTS.items() for text in result.warnings if words in text for name in names}


def tolerance(problem: Problem) -> float:
    return problem.etol or max(1000 * problem.rtol, 1e-9)


def attempt(problem: Problem) -> Result | str:
    """The result, or else how the solve failed."""
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # the result lists them
            return solve(problem)
    except (NotConverged, InvalidProblem) as error:
        return error.result.stop_reason if isinstance(error, NotConverged) else f"refused for {error.key}"


def solved(problem: Problem) -> Result | None:
    return None if isinstance(ending := attempt(problem), str) else ending


class Trial:
    def __init__(self, seed: int, problem: Problem, largest: int) -> None:
        self.seed, self.largest, self.rng = seed, largest, np.random.default_rng([9, seed])
        self.cells, self.names = problem.sides is not None, axis_names(len(problem.shape))
        self.lengths = np.subtract(problem.shape, not self.cells) * np.array(problem.spacing)
        points = self.rng.random((12, len(problem.shape)))
        points[:4] = np.where(self.rng.random(points[:4].shape) < 0.5, points[:4].round(), points[:4])  # on the surface
        outputs = ["solution", "flows", "flux", *["face_flux"] * self.cells]
        self.problem = problem.replace(outputs=outputs, probes=(points * self.lengths)[:, ::-1])
        self.nodes, self.etol = Nodes(problem), tolerance(problem)
        self.flowing = problem.equation == "convection_diffusion"
        self.own: list[Result | None] = []  # the results of problems that a law has made up, and knows to be well-posed

    @cached_property
    def ending(self) -> Result | str:
        return attempt(self.problem)

    @property
    def result(self) -> Result | None:
        return None if isinstance(self.ending, str) else self.ending

    def field(self, key: str) -> np.ndarray:
        """In float64, with 0 for a key that is not given."""
        values = getattr(self.problem, key, None)
        return np.broadcast_to(np.asarray(0 if values is None else values, float), self.problem.shape)

    def volumes(self, axis: int | None = None) -> np.ndarray:
        """Of the entries; or along an axis, the areas of their faces, of which there is one more."""
        problem = self.problem
        size = np.prod(problem.spacing) / (1 if axis is None else problem.spacing[axis])
        if problem.axisymmetric:
            radii = np.arange(problem.shape[1] + 1) if axis == 1 else np.arange(problem.shape[1]) + 0.5
            size = size * 2 * np.pi * radii * problem.spacing[1]
        return np.broadcast_to(size, [n + (each == axis) for each, n in enumerate(problem.shape)])

    def allowed(self, result: Result, output: str) -> float:
        """The error that the tolerance allows in an output. For the flux, that is in flux over spacing."""
        if output == "solution":
            u = result.masked().compressed()
            return max(self.etol * np.ptp(u), RESOLUTION * np.abs(u).max()) if u.size else 0.0
        fluxes = [getattr(result, f"{'face_' * self.cells}flux_{name}") for name in axis_names(len(result.shape))]
        peak = max(np.abs(values).max() / h for values, h in zip(fluxes, result.spacing, strict=True))
        if output == "flux":
            return self.etol * peak
        # Where the flows cancel under one name, their total is no measure; what one face passes then stands in.
        total = max(sum(map(abs, result.flows.values())), peak * self.volumes().max())
        sources = (np.abs(self.field("source") + self.field("rhs")) * self.volumes())[self.nodes.free].sum()
        return self.etol * total + 1e-14 * sources + self.carried_rounding(result)

    def carried_rounding(self, result: Result) -> float:
        """That of what the flow carries in and out, which can cancel to far less."""
        speeds = (np.abs(getattr(self.problem, f"velocity_{name}", 0.0)).max() for name in self.names)
        rate = sum(speed / h for speed, h in zip(speeds, result.spacing, strict=True))
        return 1e-15 * rate * np.abs(result.solution * self.volumes()).sum()
