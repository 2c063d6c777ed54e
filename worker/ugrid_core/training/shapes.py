"""Random problems to train on. None of them comes from the gallery, which is kept for testing."""

from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter

from ugrid_protocol import Poisson, Problem, parse_problem
from ugrid_protocol.arrays import Array, Mask
from ugrid_protocol.gallery.canvas import Canvas
from ugrid_protocol.grid import beside


def smooth_noise(rng: Generator, n: int, width: float) -> Array:
    """A random field of unit variance whose features are about `width` nodes across."""
    field = gaussian_filter(rng.standard_normal((n, n)), width)
    return field / field.std()


def blobs(rng: Generator, n: int, share: float) -> Mask:
    field = smooth_noise(rng, n, n * rng.uniform(0.04, 0.15))
    return field > np.quantile(field, 1 - share)


def boxes(rng: Generator, n: int) -> Mask:
    """Rectangles, added to the free nodes or cut out of them. A straight edge keeps one place between coarse nodes."""
    mask = np.ones((n, n), bool)
    for index in range(rng.integers(1, 5)):
        (top, left), (height, width) = rng.integers(1, n // 2, 2), rng.integers(n // 8, n, 2)
        mask[top : top + height, left : left + width] = index == 3
    return mask


def curves(rng: Generator, n: int) -> Mask:
    """A few Bézier curves, one node wide."""
    mask, t = np.zeros((n, n), bool), np.linspace(0, 1, 4 * n)[:, None]
    for a, b, c in rng.uniform(0, n - 1, (rng.integers(1, 4), 3, 2)):
        rows, columns = np.rint((1 - t) ** 2 * a + 2 * t * (1 - t) * b + t**2 * c).astype(int).T
        mask[rows, columns] = True
    return mask


def mixed_problem(rng: Generator, equation: str, n: int) -> Problem:
    """For `ugrid`: blobs, boxes, thin curves and scattered points, with the operators that its cycle is given."""
    fixed = blobs(rng, n, rng.uniform(0.1, 0.6)) if rng.random() < 0.7 else np.zeros((n, n), bool)
    if rng.random() < 0.25:
        fixed = boxes(rng, n)
    if rng.random() < 0.15:
        fixed |= curves(rng, n)
    if rng.random() < 0.15:
        fixed |= rng.random((n, n)) < 0.002
    keys: dict[str, Any] = {"equation": equation, "boundary_mask": fixed}
    if rng.random() < 0.35:
        keys["rhs"] = smooth_noise(rng, n, rng.choice([0, 3, n / 6]))
    else:
        keys["rhs"] = smooth_noise(rng, n, n / 8) * 10 / n**2
        keys["boundary_values"] = smooth_noise(rng, n, n / 8)
    if rng.random() < 0.12:
        keys["wall_mask"] = blobs(rng, n, 0.2) & ~fixed
        keys["rhs"], keys["boundary_values"] = 0.0, smooth_noise(rng, n, n / 8)
    if rng.random() < 0.06:
        keys["spacing"] = tuple(rng.permutation([1.0, rng.uniform(1, 2)]))
    lowest = 2 * (np.pi / n) ** 2
    if equation == "poisson" and rng.random() < 0.15:
        keys["conductivity"] = np.where(blobs(rng, n, 0.5), 10 ** rng.uniform(0, 2), 1.0)
    if equation == "helmholtz":
        size = lowest * (-(10 ** rng.uniform(0, 3)) if rng.random() < 0.2 or "wall_mask" in keys else 0.5)
        keys["k2"] = size * (rng.random((n, n)) if rng.random() < 0.5 else rng.random())
    if equation == "convection_diffusion":
        noisy = rng.random() < 0.6
        for key in ("velocity_x", "velocity_y"):
            flow = rng.uniform(-0.5, 0.5, (n, n)) if noisy else smooth_noise(rng, n, n / 4) * 0.1
            keys[key] = flow * rng.random()
        keys["beta"] = lowest * 10 ** rng.uniform(-1, 2)
    return parse_problem(keys)


def outline_problem(rng: Generator, equation: str, n: int) -> Problem:
    """For `ugrid`: a few large shapes with smooth data. On a fine grid, their long edges are what converges last."""
    canvas = Canvas((n, n))
    if rng.random() < 0.6:
        turns = (np.arange(corners := rng.integers(3, 13)) + rng.uniform(0, 0.6, corners)) * 2 * np.pi / corners
        radii = rng.uniform(0.15, 0.48, corners)
        canvas.polygon(list(zip(0.5 + radii * np.cos(turns), 0.5 + radii * np.sin(turns), strict=True)))
    else:
        canvas.ellipse((0.5, 0.5), (rng.uniform(0.2, 0.47), rng.uniform(0.2, 0.47)))
    if rng.random() < 0.4:
        canvas.arc(
            (0.5, 0.5),
            (rng.uniform(0.2, 0.44), rng.uniform(0.2, 0.44)),
            0,
            rng.uniform(90, 360),
            rng.uniform(0.03, 0.1),
        )
    if rng.random() < 0.4:
        canvas.ellipse(
            (rng.uniform(0.4, 0.6), rng.uniform(0.4, 0.6)), (rng.uniform(0.03, 0.1), rng.uniform(0.03, 0.1)), free=False
        )
    a, x, y, fixed = rng.normal(size=6), canvas.x - 0.5, canvas.y - 0.5, canvas.fixed()
    values = a[0] * x + a[1] * y + a[2] * np.hypot(x, y) * 2
    values -= values[beside(~fixed) & fixed].mean()  # as the solver's own start does
    keys = {"boundary_mask": fixed, "boundary_values": values, "rhs": (a[3] + a[4] * x + a[5] * y) * 60 / n**2}
    if rng.random() < 0.15:  # a plain box instead, of which some sides insulate
        wall = np.zeros((n, n), bool)
        wall[0], wall[-1], wall[:, -1] = True, rng.random() < 0.7, rng.random() < 0.5
        keys |= {"boundary_mask": None, "wall_mask": wall}
    return parse_problem(keys | {"equation": equation} | ({"k2": 0.0} if equation == "helmholtz" else {}))


def donut_problem(rng: Generator, equation: str, n: int, ragged: float) -> Problem:
    """For `ugrid-paper`: a ring, with one boundary value outside and one in the hole, and f = 0."""
    y, x = np.ogrid[-1 : 1 : n * 1j, -1 : 1 : n * 1j]

    def disc(radius: float, centre: Array, thinnest: float) -> Mask:
        """Round and wobbly, or with straight sides; squeezed along one axis by up to `thinnest`."""
        radii = radius * rng.permutation([1, thinnest ** rng.random()])
        dy, dx = (((z - c) / r).astype(np.float32) for z, c, r in zip((y, x), centre, radii, strict=True))
        if rng.random() < 0.4:
            return (np.abs(dy) < 0.85) & (np.abs(dx) < 0.85)
        turns = np.linspace(-np.pi, np.pi, 2048)
        waves = sum(rng.normal(0, 0.25 / k) * np.cos(k * turns + rng.uniform(0, 7)) for k in range(2, 9))
        if ragged and rng.random() < ragged:
            teeth = rng.uniform(-1, 1, rng.integers(40, 400)) * rng.uniform(1, 8) / (n * radius)
            waves = waves + np.interp(turns, np.linspace(-np.pi, np.pi, teeth.size), teeth)
        outline = np.exp(2 * waves).astype(np.float32)
        return dy * dy + dx * dx < outline[((np.arctan2(dy, dx) + np.pi) * (2047 / 2 / np.pi)).astype(np.int32)]

    outer = rng.uniform(0.4, 1.2)
    fixed = ~disc(outer, rng.uniform(-0.1, 0.1, 2), 0.5)
    values = np.full((n, n), rng.random(), np.float32)
    hole = disc(min(outer, 1) * rng.uniform(0.1, 0.6), rng.uniform(-0.3, 0.3, 2) * outer, 0.3)
    values[hole] = rng.random()
    keys: dict[str, Any] = {"equation": equation, "boundary_mask": fixed | hole, "boundary_values": values}
    keys["initial_guess"] = rng.random((n, n), np.float32) * rng.choice([0.0, 1.0])
    lowest = 2 * (np.pi / n) ** 2
    if equation == "helmholtz":
        keys["k2"] = rng.random((n, n), np.float32) * (0.9 * lowest * rng.random())
    if equation == "convection_diffusion":
        keys["alpha"] = alpha = rng.uniform(0.5, 2)
        keys["beta"] = alpha * lowest * rng.random()
        for key in ("velocity_x", "velocity_y"):
            keys[key] = (rng.random((n, n), np.float32) - 0.5) * (0.6 * alpha * rng.random() ** 0.5)
    return parse_problem(keys)


def medium_problem(rng: Generator, n: int) -> Problem:
    """For `ugrid-media`: conduction from side to side, on n² cells or a cube of about as many."""
    axes = 3 if rng.random() < 0.4 else 2
    shape = (round(n ** (2 / axes)),) * axes
    width = rng.choice([0, rng.uniform(1, 4)], p=[0.25, 0.75])
    pattern = gaussian_filter(rng.standard_normal(shape), width)
    pattern /= pattern.std()
    kind = rng.choice(["pores", "phases", "log-normal", "open"], p=[0.35, 0.25, 0.3, 0.1])
    if kind == "pores":
        kappa = 1.0 * (pattern < np.quantile(pattern, rng.uniform(*((0.62, 0.8) if axes == 2 else (0.35, 0.6)))))
    elif kind == "phases":
        kappa = np.where(pattern > rng.uniform(-0.5, 0.5), 1, 10 ** -rng.uniform(1.5, 4))
        if rng.random() < 0.5:  # and a third one, in finer grains
            kappa[gaussian_filter(rng.standard_normal(shape), width / 2) > 0] **= 0.5
    else:
        kappa = np.exp(pattern * rng.uniform(1, 2.5) * (kind == "log-normal"))
    return Poisson(conductivity=kappa, sides={"x-": {"value": 1}, "x+": {"value": 0}})


def box_problem(rng: Generator, n: int) -> Problem:
    """For `ugrid-volume`: a box of about n² cells, which is a volume two times in three."""
    axes = 3 if rng.random() < 2 / 3 else 2
    shape = tuple(round(n ** (2 / axes) * rng.uniform(0.85, 1.2)) for _ in range(axes))

    def pattern() -> Array:
        field = gaussian_filter(rng.standard_normal(shape), min(shape) / rng.uniform(5, 10), mode="wrap")
        return np.asarray((field - field.mean()) / field.std())

    def side() -> Any:
        return [{"value": rng.normal()}, {"h": rng.uniform(1, 30) / n, "ambient": rng.normal()}, "insulated"][
            rng.integers(3)
        ]

    sides: dict[str, Any] = {}
    for name in "zyx"[-axes:]:
        sides |= {name: "periodic"} if rng.random() < 0.15 else {f"{name}-": side(), f"{name}+": side()}
    keys: dict[str, Any] = {"source": (pattern() + rng.normal()) * rng.choice([0, 30]) / shape[0] ** 2}
    kind = rng.choice(["bodies", "obstacles", "materials", "smooth", "plain"], p=[0.35, 0.15, 0.2, 0.1, 0.2])
    if kind == "bodies":
        keys |= {"boundary_mask": pattern() > rng.uniform(0.5, 1.8), "boundary_values": pattern()}
    elif kind == "obstacles":
        keys["wall_mask"] = pattern() > rng.uniform(1, 1.8)
    elif kind != "plain":
        keys["conductivity"] = rng.uniform(2, 12) ** (pattern() > 0 if kind == "materials" else pattern() / 2)
    if not any(isinstance(condition, dict) for condition in sides.values()):
        sides = {"x-": {"value": 1.0}, "x+": {"value": 0.0}}
    return Poisson(sides=sides, **keys)
