"""A smooth u on the unit square or cube, and problems with features in random combination that it solves."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ugrid_protocol import Problem, parse_problem
from ugrid_protocol.grid import axis_names

from ..variations import curl

Point = list[np.ndarray]  # coordinates in the order of the axes
Field = Callable[[Point], np.ndarray]

_STEP = 1e-4  # of the central differences that stand for derivatives, which are then right to about 1e-7


def derivative(field: Field, axis: int) -> Field:
    def moved(at: Point, by: float) -> np.ndarray:
        return field([each + by * (other == axis) for other, each in enumerate(at)])

    return lambda at: (moved(at, _STEP) - moved(at, -_STEP)) / (2 * _STEP)


class Manufactured:
    """`body` is a ball within the domain: None, "fixed" or "walls". Any flow has no divergence, and goes round it."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.axes = axes = 3 if rng.random() < 0.15 else 2
        self.names, self.cells = axis_names(axes), rng.random() < 0.8
        self.axisymmetric = bool(self.cells and axes == 2 and rng.random() < 0.25)
        self.periodic = [
            self.cells and not self.axisymmetric and axis == 0 and rng.random() < 0.25 for axis in range(axes)
        ]
        self.equation = rng.choice(["poisson", "helmholtz", "convection_diffusion", "convection_diffusion"]).item()
        self.flowing = self.equation == "convection_diffusion"
        self.upwind, self.on_faces = (bool(self.flowing and rng.random() < share) for share in (0.3, 0.5 * self.cells))
        self.body = rng.choice([None, None, "fixed", "walls"])
        self.centre, self.radius = rng.uniform(0.45, 0.55, axes), rng.uniform(0.2, 0.28)
        self.kinds = {name + end: rng.choice(["value", "flux", "h"]).item() for name in self.names for end in "-+"}
        self.kinds["x+"], self.film = rng.choice(["value", "h"]).item(), rng.uniform(2, 10)
        self.wall_film = self.film * rng.integers(2)
        self.aspects = rng.choice([1, 1.25, 1.5], axes)
        self.u, self._log_kappa, self._stream = (self._wave(rng) for _ in range(3))
        self._contrast, self._speed = rng.uniform(0, 0.7) * rng.integers(2), rng.uniform(1, 4) * self.flowing
        self._stretch = rng.uniform(0.5, 2) if not self.flowing and self.body != "walls" and rng.random() < 0.3 else 1
        self.reaction = rng.uniform(0, 5) * (self.equation != "poisson")

    def _wave(self, rng: np.random.Generator) -> Field:
        """A product of cosines that repeats along a periodic axis, and is even in the radius."""
        numbers = np.where(self.periodic, 2 * np.pi, rng.uniform(1.5, 3, self.axes))
        phases = rng.uniform(0, 2 * np.pi, self.axes)
        phases[-1] *= not self.axisymmetric
        return lambda at: np.prod(
            np.broadcast_arrays(*(np.cos(k * x + p) for k, x, p in zip(numbers, at, phases, strict=True))), 0
        )

    def distance(self, at: Point) -> np.ndarray:
        return np.sqrt(sum((x - c) ** 2 for x, c in zip(at, self.centre, strict=True))) - self.radius

    def girth(self, at: Point) -> Any:
        return at[-1] if self.axisymmetric else 1.0

    def kappa(self, at: Point, axis: int = 0) -> np.ndarray:
        return np.exp(self._contrast * self._log_kappa(at)) * (self._stretch if axis == self.axes - 1 else 1)

    def stream(self, at: Point) -> np.ndarray:
        """For the flow in the plane of y and x. It is 0 on the body, and fades out before a periodic side."""
        shape = (self.distance(at) + self.radius) ** 2 - self.radius**2 if self.body else 0.3
        fade = np.sin(np.pi * at[0]) ** 4 if self.body and self.periodic[0] else 1
        return self._speed * self._stream(at) * shape * fade * self.girth(at) ** 2

    def velocity(self, at: Point, axis: int) -> np.ndarray:
        y, x = self.axes - 2, self.axes - 1
        if axis not in (y, x):
            return 0 * self.u(at)
        return (derivative(self.stream, x)(at) if axis == y else -derivative(self.stream, y)(at)) / self.girth(at)

    def flux(self, at: Point, axis: int) -> np.ndarray:
        return -self.kappa(at, axis) * derivative(self.u, axis)(at)

    def source(self, at: Point) -> np.ndarray:
        total = self.reaction * self.u(at)
        for axis in range(self.axes):
            total = total + derivative(lambda p, a=axis: self.girth(p) * self.flux(p, a), axis)(at) / self.girth(at)
            total = total + (self.velocity(at, axis) * derivative(self.u, axis)(at) if self.flowing else 0)
        return total

    def from_body(self, at: Point) -> tuple[Point, np.ndarray]:
        """The nearest points on the body, and what diffuses out of it there."""
        normal = [(x - c) / (self.distance(at) + self.radius) for x, c in zip(at, self.centre, strict=True)]
        nearest = [c + self.radius * n for c, n in zip(self.centre, normal, strict=True)]
        return nearest, sum(n * self.flux(nearest, axis) for axis, n in enumerate(normal))

    def points(self, shape: tuple[int, ...], *between: int) -> Point:
        """Those of the entries; along the axes `between`, those of the faces."""
        lines = [
            np.linspace(0, 1, n + self.cells) if axis in between or not self.cells else (np.arange(n) + 0.5) / n
            for axis, n in enumerate(shape)
        ]
        return list(np.meshgrid(*lines, indexing="ij", sparse=True))

    def on_side(self, shape: tuple[int, ...], axis: int, end: int) -> Point:
        return [
            np.full([1] * self.axes, float(end)) if each == axis else x for each, x in enumerate(self.points(shape))
        ]

    def _sides(self, shape: tuple[int, ...]) -> dict[str, Any]:
        sides: dict[str, Any] = {}
        for axis, name in enumerate(self.names):
            for end in (0, 1)[self.axisymmetric and name == "x" :]:
                at = self.on_side(shape, axis, end)
                u, inflow = self.u(at).squeeze(axis), (1 - 2 * end) * self.flux(at, axis).squeeze(axis)
                given = {"value": {"value": u}, "flux": {"flux": inflow}}
                given["h"] = {"h": self.film, "ambient": u + inflow / self.film}
                sides[name + "-+"[end]] = "periodic" if self.periodic[axis] else given[self.kinds[name + "-+"[end]]]
        return sides

    def problem(self, n: int, **options: Any) -> Problem:
        """On about n cells a side."""
        shape = tuple(int(n * aspect) + (not self.cells) for aspect in self.aspects)
        at = self.points(shape)
        keys = {"equation": self.equation, "shape": shape, "spacing": [1 / (m - (not self.cells)) for m in shape]}
        keys |= {"source": self.source(at), "alpha" if self.flowing else "conductivity": self.kappa(at)}
        keys |= {"conductivity_x": self.kappa(at, self.axes - 1)} if self._stretch != 1 else {}
        keys |= {"sides": self._sides(shape), "axisymmetric": self.axisymmetric} if self.cells else {}
        keys |= {"boundary_values": self.u(at)} if self.body == "fixed" or not self.cells else {}
        if self.body == "fixed":
            keys["boundary_distance"] = self.distance(at)
            for key in keys.keys() & {"alpha", "conductivity"}:
                keys[key] = np.where(self.distance(at) > 0, keys[key], 1e4)  # as for a metal
        if self.body == "walls":
            nearest, inflow = self.from_body(at)
            keys |= {"wall_distance": self.distance(at), "wall_flux": inflow / 2 if self.wall_film else inflow}
            if self.wall_film:
                keys |= {"wall_h": self.wall_film, "wall_ambient": self.u(nearest) + inflow / 2 / self.wall_film}
        keys |= {"k2": -self.reaction} if self.equation == "helmholtz" else {}
        if self.flowing:
            keys |= {"beta": self.reaction, "scheme": "upwind" if self.upwind else "central"}
            velocities = [self.velocity(at, axis) for axis in range(self.axes)]
            if self.on_faces:
                plane = (self.axes - 2, self.axes - 1)
                velocities = curl({plane: self.stream(self.points(shape, *plane))}, parse_problem(keys))
            keys |= {f"velocity_{name}": each for name, each in zip(self.names, velocities, strict=True)}
        return parse_problem(keys | options)
