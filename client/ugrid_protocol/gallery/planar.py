"""Problems on the unit square, of the kinds in the UGrid paper."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array, Mask
from ..grid import Shape
from ..keys import overlaid
from ..problem import Problem, parse_problem
from .canvas import Canvas

Case = tuple[Mask | None, Array, Array | float]  # fixed nodes, boundary values and source


def _l_shape(c: Canvas) -> Case:
    c.polygon([(0.08, 0.08), (0.46, 0.08), (0.46, 0.54), (0.92, 0.54), (0.92, 0.92), (0.08, 0.92)])
    return c.fixed(), 0.5 + 0.5 * c.x - 0.3 * c.y, -60 * np.exp(-4 * c.distance(0.3, 0.7))


def _star(c: Canvas) -> Case:
    turn = np.arange(10) * np.pi / 5 + 0.1
    radius = np.tile([0.47, 0.2], 5)
    c.polygon(list(zip(0.5 + radius * np.sin(turn), 0.52 - radius * np.cos(turn), strict=True)))
    return c.fixed(), c.distance(0.5, 0.52), -90 + 60 * c.x * c.y


def _lock(c: Canvas) -> Case:
    c.arc((0.5, 0.32), (0.2, 0.24), 180, 360, 0.07)
    for x in (0.3, 0.7):
        c.line([(x, 0.32), (x, 0.46)], 0.07)
    c.polygon([(0.18, 0.44), (0.82, 0.44), (0.82, 0.93), (0.18, 0.93)])
    c.ellipse((0.5, 0.63), (0.06, 0.06), free=False)
    c.polygon([(0.48, 0.65), (0.52, 0.65), (0.54, 0.82), (0.46, 0.82)], free=False)
    return c.fixed(), np.where(c.distance(0.5, 0.7) < 0.16, 0.1, 0.8), np.where(c.y < 0.44, -400.0, -40.0)


def _cat(c: Canvas) -> Case:
    c.ellipse((0.5, 0.58), (0.42, 0.35))
    for side in (-1, 1):
        c.polygon([(0.5 + side * 0.38, 0.45), (0.5 + side * 0.34, 0.06), (0.5 + side * 0.08, 0.26)])
        c.ellipse((0.5 + side * 0.17, 0.52), (0.08, 0.045), free=False)
    c.polygon([(0.45, 0.67), (0.55, 0.67), (0.5, 0.74)], free=False)
    return c.fixed(), np.where(c.distance(0.5, 0.58) < 0.27, 0.9, 0.3), -50 * (1 + np.cos(6 * c.x) * c.y)


def _bag(c: Canvas) -> Case:
    c.polygon([(0.2, 0.4), (0.8, 0.4), (0.87, 0.92), (0.13, 0.92)])
    for centre in (0.44, 0.56):
        c.arc((centre, 0.41), (0.17, 0.33), 180, 360, 0.02)
    return c.fixed(), 0.9 - 0.4 * c.y, np.where(c.y < 0.4, -3000.0, -30.0)


def _note(c: Canvas) -> Case:
    for x, y in ((0.25, 0.8), (0.7, 0.7)):
        c.ellipse((x, y), (0.15, 0.11))
        c.line([(x + 0.13, y), (x + 0.13, y - 0.6)], 0.035)
    c.polygon([(0.365, 0.18), (0.845, 0.08), (0.845, 0.22), (0.365, 0.32)])
    return c.fixed(), 0.2 + 0.6 * c.x, -200 + 100 * c.y


def _sharp_feature(c: Canvas) -> Case:
    """Two thin rings of source, which crease the surface, and two smooth bumps."""
    source = np.zeros(c.shape)
    width = max(0.004, 1.5 / min(c.shape))
    for at, sign in ((0.27, 1), (0.73, -1)):
        source += sign * 6 / width * (np.abs(c.distance(at, at) - 0.13) < width / 2)
        source += sign * 150 * np.exp(-((c.distance(at, 1 - at) / 0.09) ** 2))
    return None, np.where(c.x + c.y < 1, 0.2, 0.6), source


def _noisy(c: Canvas) -> Case:
    rng = np.random.default_rng(8)
    turn = np.linspace(0, 2 * np.pi, 160, endpoint=False)
    for radius, free in ((0.43, True), (0.12, False)):
        ragged = radius * (1 + 0.08 * np.sin(3 * turn)) + rng.uniform(-0.01, 0.01, turn.size)
        c.polygon(list(zip(0.5 + ragged * np.cos(turn), 0.5 + ragged * np.sin(turn), strict=True)), free)
    values = np.where(c.distance(0.5, 0.5) < 0.25, 0.8, 0.2) + rng.uniform(-0.1, 0.1, c.shape)
    return c.fixed(), values, rng.normal(-20, 200, c.shape)


def _laplace_square(c: Canvas) -> Case:
    return None, np.select([c.y == 0, c.y == 1, c.x == 0], [0.9, 0.1, 0.6], 0.3), 0.0


def _poisson_square(c: Canvas) -> Case:
    return None, _laplace_square(c)[1], 120 * np.sign(c.x - 0.35) * np.where(c.y < 0.6, 1.0, -0.5)


def _lettering(c: Canvas) -> Case:
    """The word GRID, on two lines."""
    stroke = 0.075
    c.arc((0.26, 0.26), (0.16, 0.17), 0, 310, stroke)
    c.line([(0.28, 0.28), (0.455, 0.28)], stroke)
    c.line([(0.62, 0.06), (0.62, 0.46)], stroke)
    c.arc((0.66, 0.19), (0.2, 0.095), 260, 460, stroke)
    c.line([(0.72, 0.29), (0.87, 0.44)], stroke)
    c.line([(0.26, 0.56), (0.26, 0.94)], stroke)
    for y in (0.58, 0.92):
        c.line([(0.12, y), (0.4, y)], stroke)
    c.line([(0.62, 0.545), (0.62, 0.955)], stroke)
    c.arc((0.64, 0.75), (0.24, 0.17), 265, 455, stroke)
    return c.fixed(), np.where(c.x < 0.5, 0.2, 0.7), np.where(c.y < 0.5, -300.0, 300.0)


CASES: dict[str, Callable[[Canvas], Case]] = {
    draw.__name__.lstrip("_"): draw
    for draw in (
        *(_l_shape, _star, _lock, _cat, _bag, _note),
        *(_sharp_feature, _noisy, _laplace_square, _poisson_square, _lettering),
    )
}


def problem(name: str, equation: str, shape: Shape, options: dict[str, Any]) -> Problem:
    """As in the paper, k² and the velocity are noise: k² < 0.8 λ₁, and cell Péclet < 0.25."""
    canvas, h = Canvas(shape), 1 / (max(shape) - 1)
    fixed, values, source = CASES[name](canvas)

    def field(values: Any) -> Any:
        return np.broadcast_to(values, shape).astype(np.float32, order="C") if np.ndim(values) else values

    keys = {"equation": equation, "spacing": h, "boundary_mask": fixed, "boundary_values": field(values)}
    rng = np.random.default_rng(list(CASES).index(name))
    if equation == "helmholtz":
        keys["k2"] = 15 * rng.random(shape, np.float32)
    if equation == "convection_diffusion":
        alpha = rng.uniform(0.5, 2)
        source = -alpha * source
        keys |= {"alpha": alpha, "beta": rng.uniform(0, 10)}
        for key in ("velocity_x", "velocity_y"):
            keys[key] = (rng.random(shape, np.float32) - 0.5) * (0.5 * alpha / h)
    return parse_problem(overlaid(keys | {"rhs": field(source)}, options))
