"""Other ways to state a random problem: `source`, ranges of labels, and velocities on faces."""

from itertools import combinations

import numpy as np
from scipy.ndimage import maximum_filter

from ugrid_protocol import Problem
from ugrid_protocol.grid import along, axis_names, on_faces
from ugrid_protocol.nodes import Nodes

from .problems import smooth
from .random_problems import balanced, random_problem


def _beside(mask: np.ndarray, axes: tuple[int, ...], periodic: tuple[bool, ...]) -> np.ndarray:
    """For the faces or edges that lie between cells along some axes, whether the mask holds in any cell there."""
    for axis in axes:
        widths = [(int(each == axis),) * 2 for each in range(mask.ndim)]
        padded = np.pad(mask, widths, "wrap" if periodic[axis] else "constant")
        mask = maximum_filter(padded, 2, axes=axis)[along(axis, slice(1, None))]
    return mask


def curl(potentials: dict[tuple[int, int], np.ndarray], problem: Problem) -> list[np.ndarray]:
    """Velocities on faces that have no divergence and cross no wall, from a stream function for each pair of axes."""
    nodes, shape = Nodes(problem), problem.shape
    velocities = [np.zeros(on_faces(shape, axis)) for axis in range(len(shape))]
    for (one, other), stream in potentials.items():
        stream = stream * (True if nodes.wall is None else ~_beside(nodes.wall, (one, other), nodes.periodic))
        for axis in (axis for axis in (one, other) if nodes.periodic[axis]):
            stream[along(axis, -1)] = stream[along(axis, 0)]
        velocities[one] += np.diff(stream, axis=other) / problem.spacing[other]
        velocities[other] -= np.diff(stream, axis=one) / problem.spacing[one]
    if problem.axisymmetric:  # the stream function is then Stokes's, and has to be 0 on the axis
        velocities[0] /= (np.arange(shape[1]) + 0.5) / shape[1]
        velocities[1][:, 1:] /= np.arange(1, shape[1] + 1) / shape[1]
    return velocities


def _solenoidal(rng: np.random.Generator, problem: Problem) -> list[np.ndarray]:
    potentials, enclosed = {}, rng.random() < 0.3
    for pair in combinations(range(len(problem.shape)), 2):
        stream = smooth(rng, on_faces(on_faces(problem.shape, pair[0]), pair[1]), rng.uniform(1, 8))
        for axis in pair if enclosed else ():
            stream[along(axis, 0)] = stream[along(axis, -1)] = 0
        potentials[pair] = stream * (np.linspace(0, 1, stream.shape[1]) ** 2 if problem.axisymmetric else 1)
    return curl(potentials, problem)


def _compressible(rng: np.random.Generator, problem: Problem) -> list[np.ndarray]:
    nodes, velocities = Nodes(problem), []
    for axis in range(len(problem.shape)):
        velocity = smooth(rng, on_faces(problem.shape, axis), 8) + rng.uniform(-1, 1)
        if nodes.periodic[axis]:
            velocity[along(axis, -1)] = velocity[along(axis, 0)]
        velocities.append(velocity * (True if nodes.wall is None else ~_beside(nodes.wall, (axis,), nodes.periodic)))
    return velocities


def _on_faces(rng: np.random.Generator, problem: Problem) -> Problem:
    """With a flow as fast as its own. One in five has divergence, and may leave a component at the centres."""
    keys = [f"velocity_{name}" for name in axis_names(len(problem.shape))]
    is_solenoidal = rng.random() < 0.8
    velocities = _solenoidal(rng, problem) if is_solenoidal else _compressible(rng, problem)
    factor = max(np.abs(getattr(problem, key)).max() for key in keys) / (max(np.abs(v).max() for v in velocities) or 1)
    changes = {key: factor * velocity for key, velocity in zip(keys, velocities, strict=True)}
    if not is_solenoidal and rng.random() < 0.3:
        del changes[keys[0]]
    return balanced(problem.replace(**changes))


def _with_ranges(rng: np.random.Generator, problem: Problem) -> Problem:
    """Each label becomes a band of grey values, which may need more than a byte."""
    width = int(rng.choice([60, 5000]))
    labels = problem.conductivity.astype(int) * width + rng.integers(width, size=problem.shape)
    materials = {f"{label * width}-{(label + 1) * width - 1}": kappa for label, kappa in problem.materials.items()}
    return problem.replace(conductivity=labels, materials=materials)


def varied_problem(seed: int, largest: int, gentle: bool = False) -> Problem:
    """As `random_problem`, with each of the variations in about half of the problems that it suits."""
    problem, rng = random_problem(seed, largest, gentle), np.random.default_rng([8, seed])
    flowing = problem.equation == "convection_diffusion"
    if flowing and problem.sides is not None and rng.random() < 0.6:
        problem = _on_faces(rng, problem)
    if getattr(problem, "materials", None) and rng.random() < 0.5:
        problem = _with_ranges(rng, problem)
    return problem.replace(source=problem.rhs * (1 if flowing else -1)) if rng.random() < 0.5 else problem
