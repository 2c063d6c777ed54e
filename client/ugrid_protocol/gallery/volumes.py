"""Generated media in a box of unit length, with u = 1 on side z- and u = 0 on side z+."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import MAX_VOXELS, Array
from ..grid import Shape, check_size
from ..keys import overlaid
from ..materials import table_of
from ..problem import Problem, parse_problem


def smooth_noise(shape: Shape, width: float, seed: int) -> Array:
    """Gaussian noise of standard deviation 1, with features about `width` cells across."""
    from scipy.ndimage import gaussian_filter

    noise = gaussian_filter(np.random.default_rng(seed).standard_normal(shape, np.float32), width, truncate=3)
    return np.asarray((noise - noise.mean()) / (noise.std() or 1))


def _distance(shape: Shape, *centre: float) -> Array:
    axes = np.ix_(*((np.arange(n, dtype=np.float32) + 0.5) / n for n in shape))
    return np.sqrt(sum((axis - c) ** 2 for axis, c in zip(axes, centre, strict=False)))


def _rock(shape: Shape) -> dict[str, Any]:
    """A quarter is pore, and some of that is closed."""
    return {"conductivity": smooth_noise(shape, 2.5, 1) > 0.674, "materials": {1: 1.0}}


def _foam(shape: Shape) -> dict[str, Any]:
    """Thin walls of solid, which conduct."""
    return {"conductivity": np.abs(smooth_noise(shape, 4, 2)) < 0.45, "materials": {1: 1.0}}


def _composite(shape: Shape) -> dict[str, Any]:
    """Pores, grains and a binder on the grains, whose κ span four decades."""
    grains = smooth_noise(shape, 3, 3)
    labels = (grains > -0.15) * np.uint8(2)
    labels[(np.abs(grains + 0.15) < 0.5) & (smooth_noise(shape, 1.5, 4) > 0.25)] = 1
    return {"conductivity": labels, "materials": {0: 1e-4, 1: 1.0, 2: 1e-2}}


def _spheres(shape: Shape) -> dict[str, Any]:
    """An open box with two spheres at fixed values."""
    warm, cold = _distance(shape, 0.65, 0.35, 0.4) < 0.18, _distance(shape, 0.3, 0.62, 0.6) < 0.14
    return {"boundary_mask": warm | cold, "boundary_values": warm.astype(np.float32)}


def _pipe(shape: Shape) -> dict[str, Any]:
    """An open box with a warm rod along x."""
    return {"boundary_mask": np.broadcast_to(_distance(shape, 0.6, 0.45) < 0.12, shape), "boundary_values": 0.8}


CASES: dict[str, Callable[[Shape], dict[str, Any]]] = {
    draw.__name__.lstrip("_"): draw for draw in (_rock, _foam, _composite, _spheres, _pipe)
}


def problem(name: str, equation: str, shape: Shape, options: dict[str, Any]) -> Problem:
    """Helmholtz adds a decay over a third of the box, and convection a Péclet number of 3 across it."""
    check_size("size", shape, max_voxels=MAX_VOXELS)
    keys: dict[str, Any] = CASES[name](shape) | {"equation": equation, "spacing": 1 / max(shape)}
    keys["sides"] = {"z-": {"value": 1.0}, "z+": {"value": 0.0}}
    if equation == "helmholtz":
        keys["k2"] = -9.0
    if equation == "convection_diffusion":
        alpha = table_of(keys.pop("materials", {0: 1.0}))[np.uint8(keys.pop("conductivity", 0))]
        keys |= {"alpha": alpha, "velocity_z": 3 * alpha, "wall_mask": None if np.all(alpha) else alpha == 0}
    return parse_problem(overlaid(keys, options))
