"""Seeded problems that mix every feature. Most are well-posed; some are singular, on purpose or by chance."""

from typing import Any

import numpy as np

from ugrid_protocol import InvalidProblem, Problem, parse_problem
from ugrid_protocol.grid import axis_names, beside
from ugrid_protocol.nodes import Nodes, conductivity_keys

from .assembly import assemble
from .problems import blobs, coordinates, smooth


class _Draw:
    """The keys of one problem. u varies by about `size`, around `offset`."""

    def __init__(self, seed: int, largest: int, gentle: bool) -> None:
        self.rng = rng = np.random.default_rng([7, seed])
        self.gentle, axes, self.cells = gentle, 3 if self.chance(0.2) else 2, self.chance(0.45)
        side = largest if axes == 2 else round(1.1 * largest ** (2 / 3))
        shape = rng.integers(1 if self.cells else 3, max(side, 5), axes)
        if self.chance(0.08):
            shape = rng.permutation([*rng.integers(3, 7, axes - 1), rng.integers(4, 6 * side)])
        self.shape, self.width = tuple(map(int, shape)), rng.uniform(1, 8 if axes == 2 else 3)
        stretch = self.decades(-2, 2, axes) ** (rng.random(axes) < 0.15)
        self.spacing = self.decades(-6, 3) * stretch
        self.length = float(self.spacing.max() * max(self.shape))
        self.size, self.kappa = (self.decades(-12, 12) if self.chance(0.3) else 1.0 for _ in range(2))
        self.offset = self.size * self.decades(0, 6) * rng.choice([-1, 1]) * (self.chance(0.3) and not gentle)
        equation = rng.choice(["poisson", "poisson", "helmholtz", "convection_diffusion"]).item()
        self.keys: dict[str, Any] = {"equation": equation, "shape": self.shape, "spacing": tuple(self.spacing)}

    def chance(self, share: float) -> bool:
        return bool(self.rng.random() < share)

    def decades(self, low: float, high: float, count: int | None = None) -> Any:
        return 10 ** self.rng.uniform(low, high, count)

    def field(self, size: float, shape: tuple[int, ...] | None = None) -> Any:
        shape, kind = self.shape if shape is None else shape, self.rng.integers(4)
        if kind == 2:
            return (size * self.rng.uniform(-1, 1, shape)).astype(np.float32)
        return size * (smooth(self.rng, shape, self.width if kind == 1 else 20) if kind else self.rng.uniform(-1, 1))

    def value(self, shape: tuple[int, ...] | None = None) -> Any:
        return self.offset + np.asarray(self.field(self.size, shape), float)

    def flux(self, shape: tuple[int, ...] | None = None) -> Any:
        return self.field(self.size * self.kappa / self.length, shape)

    def film(self, shape: tuple[int, ...] | None = None) -> Any:
        return np.abs(self.field(self.decades(-2 if self.gentle else -6, 4) * self.kappa / self.length, shape))

    def medium(self) -> Any:
        """Two phases or log-normal, smooth or pixel by pixel."""
        rng, decades = self.rng, self.rng.uniform(0, 3 if self.gentle else 10)
        pattern = smooth(rng, self.shape, self.width * self.chance(0.75))
        level = pattern > np.quantile(pattern, rng.uniform(0.3, 0.7)) if self.chance(0.55) else (1 + pattern) / 2
        return self.kappa * 10 ** (-decades * level)

    def level_set(self) -> np.ndarray:
        if self.chance(0.5):
            return smooth(self.rng, self.shape, self.width + 1) + self.rng.uniform(0.1, 0.6)
        distance = np.linalg.norm([axis - self.rng.uniform(0.3, 0.7) for axis in coordinates(self.shape)], axis=0)
        return (distance - self.rng.uniform(0.1, 0.5)) * self.rng.choice([-1, 1])

    def sides(self) -> None:
        sides = self.keys["sides"] = {}
        revolves = self.keys["axisymmetric"] = len(self.shape) == 2 and self.chance(0.2)
        for axis, name in enumerate(axis_names(len(self.shape))):
            face = self.shape[:axis] + self.shape[axis + 1 :]
            if self.chance(0.15) and not (revolves and name == "x"):
                sides[name] = "periodic"
                continue
            for end in "+" if revolves and name == "x" else "-+":
                kinds = [{"value": self.value(face)}, {"flux": self.flux(face)}, "insulated"]
                kinds += [{"h": self.film(face), "ambient": self.value(face)}]
                sides[name + end] = kinds[self.rng.choice(4, p=[0.45, 0.1, 0.25, 0.2])]

    def geometry(self) -> None:
        keys, rng, shape = self.keys, self.rng, self.shape
        fixed = np.zeros(shape, bool)
        if self.chance(0.12):
            keys["boundary_distance"] = self.level_set()
            fixed = keys["boundary_distance"] <= 0
        elif self.chance(0.4):
            fixed = (
                blobs(rng, shape, self.width, rng.uniform(0.02, 0.6)) if self.chance(0.7) else rng.random(shape) < 0.02
            )
            keys["boundary_mask"] = fixed
        if fixed.any() or not self.cells:
            keys["boundary_values"] = self.value()
        if self.chance(0.1):
            keys["wall_distance"] = np.where(fixed, 1, self.level_set())
        elif self.chance(0.4):
            barely_open = rng.random(shape) > rng.uniform(*((0.58, 0.7) if len(shape) == 2 else (0.31, 0.45)))
            wall = barely_open if self.chance(0.3) else blobs(rng, shape, self.width, rng.uniform(0.0, 0.5))
            wall[[0, -1]] |= self.chance(0.5)
            wall[..., [0, -1]] |= self.chance(0.2)
            keys["wall_mask"] = wall & ~fixed
        else:
            return
        if self.chance(0.2):
            keys["wall_flux"] = self.flux()
        if self.chance(0.25):
            keys |= {"wall_h": self.film(), "wall_ambient": self.value()}

    def conduction(self) -> None:
        keys = self.keys
        keys["conductivity"] = (
            self.medium() if self.chance(0.7 if keys["equation"] == "poisson" else 0.35) else self.kappa
        )
        held = keys.get("boundary_mask", False) | (keys.get("boundary_distance", 1) <= 0)
        holes = (
            blobs(self.rng, self.shape, self.width, 0.2)
            & ~beside(np.broadcast_to(held, self.shape))
            & np.logical_not(held)
        )
        if self.chance(0.08):
            labels = np.digitize(smooth(self.rng, self.shape, self.width), [-0.2, 0.2]) + 1
            keys |= {
                "conductivity": labels * ~holes,
                "materials": {k: self.kappa * self.decades(-4, 0) for k in (1, 2, 3)},
            }
        elif self.chance(0.08):
            keys["conductivity"] = keys["conductivity"] * ~holes
        if self.chance(0.1):
            along = self.medium() if self.chance(0.5) else self.kappa * self.decades(-3, 3)
            keys[f"conductivity_{self.rng.choice(list(axis_names(len(self.shape))))}"] = along * ~(
                holes & self.chance(0.3)
            )
        if keys["equation"] == "helmholtz":
            weakest = self.kappa if "materials" in keys else np.quantile(keys["conductivity"], 0.3) or self.kappa
            size = self.decades(-4, 0.3) * weakest / self.spacing.max() ** 2 * self.rng.choice([1, -1])
            keys["k2"] = size * np.abs(self.field(1))
            keys["rhs"] = keys["rhs"] + self.offset * np.asarray(keys["k2"], float)

    def convection(self) -> None:
        keys = self.keys
        keys["alpha"] = alpha = self.medium() if self.chance(0.3) else self.kappa
        keys["scheme"] = self.rng.choice(["central", "upwind"]).item()
        speed = self.decades(-2, 2 if keys["scheme"] == "upwind" else 0.8) * np.min(alpha) / self.spacing.max()
        keys |= {f"velocity_{name}": self.field(speed) for name in axis_names(len(self.shape))}
        if self.chance(0.5):
            keys["beta"] = np.abs(self.field(np.min(alpha) * self.decades(-4, 0) / self.spacing.min() ** 2))
            keys["rhs"] = keys["rhs"] + self.offset * np.asarray(keys["beta"], float)

    def problem(self) -> Problem:
        keys = self.keys
        keys["rhs"] = self.field(10 * self.size * self.kappa / self.length**2) if self.chance(0.5) else 0.0
        if self.cells:
            self.sides()
        self.geometry()
        self.convection() if keys["equation"] == "convection_diffusion" else self.conduction()
        if self.chance(0.2):
            keys["initial_guess"] = self.value()
        if self.chance(0.25) and not self.gentle:
            keys["rtol" if self.chance(0.6) else "etol"] = self.decades(-9, -4)
        return balanced(parse_problem(keys))


def balanced(problem: Problem) -> Problem:
    """With whatever source its closed regions need to have a solution."""
    nodes = Nodes(problem)
    if problem.sides is None and nodes.wall is None:
        return problem
    if nodes.wall is None and any("value" in side for side in nodes.faces) and len({*conductivity_keys(problem)}) == 1:
        return problem  # every region then reaches a side with a value, or a fixed cell
    system = assemble(problem)
    given, change = system.rhs, np.zeros(problem.shape)
    change[system.free] = (system.balanced().rhs - given) / system.volume
    sign = 1 if problem.equation == "convection_diffusion" else -1
    rhs = problem.rhs + sign * change  # which is all rounding where it was one constant
    return problem.replace(rhs=np.where(np.abs(rhs) > 1e-9 * np.abs(change), rhs, 0)) if change.any() else problem


def random_problem(seed: int, largest: int, gentle: bool = False) -> Problem:
    """`largest` bounds the sides of a 2D grid, and volumes have about as many nodes.

    `gentle` leaves out offsets, extreme contrasts and other tolerances.
    """
    try:
        return _Draw(seed, largest, gentle).problem()
    except InvalidProblem:  # such as a flux on walls that came out empty
        return random_problem(seed + 2**32, largest, gentle)
