"""Random images, against a direct solve of an independent staggered matrix.

Every size is in units of the problem's tolerance. Over 3 with no warning is wrong in silence.
"""

import numpy as np

from ugrid_core import Stokes
from ugrid_core.solver import shared_solver
from ugrid_protocol.grid import axis_names
from ugrid_protocol.permeability import permeabilities_of

from ..judging import Judged, main
from ..problems import smooth
from .direct import flows, mirrored, tensor_of


def random_image(seed: int, largest: int) -> Stokes:
    """Blobs, noise, a few grains or lone cells in open space, or a wall with a pinhole; with stretched cells too."""
    rng = np.random.default_rng([12, seed])
    dimensions, periodic = int(rng.choice([2, 3])), rng.random() < 0.5
    longest = (largest if dimensions == 2 else 2 * largest**0.5) * (1 if periodic else 0.6)
    shape = tuple(int(n) for n in rng.integers(1 if rng.random() < 0.1 else 3, longest + 1, dimensions))
    field, kind = smooth(rng, shape, rng.uniform(0, 3)), rng.integers(4)
    pores = field >= np.quantile(field, rng.uniform(0, 0.1) if kind == 0 else rng.uniform(0.1, 0.25 * dimensions))
    if kind == 1:
        wall = np.moveaxis(pores, axis := rng.integers(dimensions), 0)[rng.integers(shape[axis])]
        wall &= rng.random(wall.shape) < 3 / wall.size
    if seed % 5 == 4:
        pores = rng.random(shape) * pores.size > rng.uniform(0, 6)
    pores.flat[rng.integers(pores.size)] = False
    spacing = 10 ** (rng.uniform(-7, 2) + rng.uniform(0, rng.choice([0, 0, 0.5, 2]), dimensions))
    keys = (
        {"axis": "all"} if seed % 3 else {"axis": int(rng.integers(dimensions)), "outputs": ["solution", "face_flux"]}
    )
    tolerance = 10 ** rng.uniform(-6, -2) if rng.random() < 0.5 else None
    return Stokes(pores=pores, periodic=periodic, spacing=spacing, tolerance=tolerance, **keys)


def judge(seed: int, largest: int) -> Judged:
    problem = random_image(seed, largest)
    result, tolerance = shared_solver("cpu").attempt(problem), problem.tolerance or 1e-3
    if result.accuracy_warning or not result.converged:
        return Judged(seed, "warned" if result.converged else f"failed: {result.stop_reason}", {}, result.iterations)
    unit = min(problem.spacing)
    exact = (
        flows(problem.pores if problem.periodic else mirrored(problem.pores), np.divide(problem.spacing, unit))
        * unit**2
    )
    tensor, found, nothing = tensor_of(exact), permeabilities_of(result), 1e-11 * max(problem.spacing) ** 2
    misses = [
        abs(each.permeability - tensor[each.axis, each.axis])
        / (abs(tensor[each.axis, each.axis]) + nothing / tolerance)
        for each in found
    ]
    sizes = {"permeability": max(misses) / tolerance}
    if found[0].tensor is not None:
        scale = tolerance * np.sqrt(np.abs(np.outer(tensor.diagonal(), tensor.diagonal()))) + nothing
        sizes["tensor"] = (
            (np.abs(found[0].tensor - tensor) / scale).max() if (found[0].tensor == found[0].tensor.T).all() else np.inf
        )
    if result.solution is not None and found[0].percolates:
        cells = tuple(map(slice, problem.shape))
        ours = [result.need(f"face_flux_{name}") for name in axis_names(len(cells))]
        theirs = exact[problem.axis][(slice(None), *cells)]
        off = np.linalg.norm([each[cells] for each in ours] - theirs) / np.linalg.norm(theirs)
        divergence = sum(np.diff(each, axis=axis) / problem.spacing[axis] for axis, each in enumerate(ours))
        sizes |= {
            "velocity": off / max(tolerance, 1e-4),
            "divergence": np.abs(divergence).max() * unit / np.abs(theirs).max() / 1e-12,
        }
    worst = int(np.argmax(misses))
    estimate = found[worst].error / misses[worst] if misses[worst] > 1e-3 * tolerance else None
    return Judged(
        seed, "solved" if any(each.percolates for each in found) else "no path", sizes, result.iterations, estimate
    )


if __name__ == "__main__":
    main("stokes.sweep", __doc__, judge)
