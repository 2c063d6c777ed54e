"""Fields and hard problems, for benchmarks and tests."""

import numpy as np
from scipy.ndimage import gaussian_filter

from ugrid_protocol import ConvectionDiffusion, Problem


def coordinates(shape: int | tuple[int, ...]) -> tuple[np.ndarray, ...]:
    """y and x, or z, y and x, from 0 to 1."""
    shape = (shape, shape) if isinstance(shape, int) else shape
    return np.meshgrid(*(np.linspace(0, 1, n) for n in shape), indexing="ij")


def smooth(rng: np.random.Generator, shape: tuple[int, ...], width: float) -> np.ndarray:
    field = gaussian_filter(rng.standard_normal(shape), width)
    return field / np.abs(field).max()


def blobs(rng: np.random.Generator, shape: tuple[int, ...], width: float, share: float) -> np.ndarray:
    field = smooth(rng, shape, width)
    return field > np.quantile(field, 1 - share)


def eigenvalue(n: int, modes: tuple[int, int] = (1, 1)) -> float:
    """Of the five-point Laplacian on the unit square with n nodes a side."""
    return sum((2 * (n - 1) * np.sin(m * np.pi / 2 / (n - 1))) ** 2 for m in modes)


def flow(n: int, kind: str, peclet: float, scheme: str) -> Problem:
    y, x = (2 * c - 1 for c in coordinates(n))
    vx, vy = (1.0, 0.6) if kind == "uniform" else (y * (1 - x * x), -x * (1 - y * y))
    speed = peclet * (n - 1)
    return ConvectionDiffusion(
        velocity_x=vx * speed,
        velocity_y=vy * speed,
        boundary_values=x,
        rhs=1.0,
        spacing=1 / (n - 1),
        scheme=scheme,
    )
