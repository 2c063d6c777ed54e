"""Hard and random problems, for benchmarks and tests."""

import numpy as np
from scipy.ndimage import gaussian_filter

from ugrid_protocol import ConvectionDiffusion, Problem, parse_problem


def coordinates(shape: int | tuple[int, int]) -> tuple[np.ndarray, ...]:
    """y and x, from 0 to 1."""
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


def random_problem(seed: int, largest: int) -> Problem:
    """Any mix of the features, with any shape. Most are well-posed; some are singular on purpose or by chance."""
    rng = np.random.default_rng([7, seed])
    shape = tuple(int(n) for n in rng.integers(3, largest, 2))
    if rng.random() < 0.1:
        shape = tuple(rng.permutation([int(rng.integers(3, 7)), int(rng.integers(50, 6 * largest))]))
    h = 10 ** rng.uniform(-6, 3)
    dy, dx = h, h * (10 ** rng.uniform(-2, 2) if rng.random() < 0.25 else 1)
    width, fine, coarse = rng.uniform(1, 8), min(dy, dx), max(dy, dx)

    def field(size: float) -> np.ndarray | float:
        kind = rng.integers(4)
        values = [
            rng.uniform(-1, 1),
            smooth(rng, shape, width),
            rng.uniform(-1, 1, shape),
            smooth(rng, shape, 20),
        ][kind]
        return (size * values).astype(np.float32) if kind == 2 else size * values

    keys = {"equation": rng.choice(["poisson", "helmholtz", "convection_diffusion"]).item(), "shape": shape}
    keys |= {"spacing": (dy, dx), "rhs": field(10 / (coarse * max(shape)) ** 2), "boundary_values": field(1)}
    fixed = np.zeros(shape, bool)
    if rng.random() < 0.6:
        fixed = blobs(rng, shape, width, rng.uniform(0.02, 0.6)) if rng.random() < 0.7 else rng.random(shape) < 0.02
        keys["boundary_mask"] = fixed
    if rng.random() < 0.4:
        wall = blobs(rng, shape, width, rng.uniform(0.05, 0.4)) if rng.random() < 0.8 else np.zeros(shape, bool)
        wall[[0, -1]] |= rng.random() < 0.5
        wall[:, [0, -1]] |= rng.random() < 0.3
        keys["wall_mask"] = wall & ~fixed
        if rng.random() < 0.4:
            keys["wall_flux"] = field(1 / (coarse * max(shape)))
    if rng.random() < 0.2:
        keys["initial_guess"] = field(1)
    if keys["equation"] == "poisson" and rng.random() < 0.7:
        contrast = 10 ** rng.uniform(0, 6)
        patches = blobs(rng, shape, width, 0.5) if rng.random() < 0.6 else (1 + smooth(rng, shape, width)) / 2
        keys["conductivity"] = contrast ** patches.astype(float)
    if keys["equation"] == "helmholtz":
        size = 10 ** rng.uniform(-4, 0.3) / coarse**2 * rng.choice([1, 1, -1])
        keys["k2"] = size * np.abs(field(1))
    if keys["equation"] == "convection_diffusion":
        keys["alpha"] = alpha = 10 ** rng.uniform(-3, 1)
        keys["scheme"] = rng.choice(["central", "upwind"]).item()
        speed = 10 ** rng.uniform(-2, 2 if keys["scheme"] == "upwind" else 0.8) * alpha / coarse
        keys |= {"velocity_x": field(speed), "velocity_y": field(speed)}
        if rng.random() < 0.5:
            keys["beta"] = np.abs(field(alpha * 10 ** rng.uniform(-4, 0) / fine**2))
    return parse_problem(keys)
