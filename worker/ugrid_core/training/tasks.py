"""What differs between the architectures in training: the data, how a batch is held, and one iteration."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn
from torch.nn.utils.parametrize import cached, register_parametrization

from ugrid_protocol import InvalidProblem, Problem
from ugrid_protocol.arrays import Array

from ..backends.base import Level
from ..backends.reference import TorchBackend
from ..backends.reference.exact import DenseInverse
from ..backends.reference.stencils import apply
from ..discretise import discretise
from ..levels.multigrid import Levels
from ..models.paper import PaperUGrid
from ..models.paper_operators import OPERATORS, embed, paper_operators
from ..models.scope import require_paper_scope
from ..models.ugrid import UGrid
from ..strategies.grid_levels import depth_for
from . import shapes
from .coordinates import GainsAndShapes
from .recipe import Recipe


@dataclass(frozen=True)
class Batch:
    """Operators and first residuals. Iterating on the residual alone needs no solution and no boundary values."""

    operators: Any
    residual: Any


class Task:
    data: str
    schedule: str
    objective: str
    lead_in = 0.0  # the share of the unrolled iterations that the loss skips
    pool: int | None  # how many batches are generated, to be used in turn; None for a new one every step

    def generate(self, rng: Generator, recipe: Recipe, size: int) -> Problem:
        raise NotImplementedError

    def network(self, equation: str, weights: Array | None) -> nn.Module:
        raise NotImplementedError

    def batch(self, problems: list[Problem], device: str) -> Batch:
        raise NotImplementedError

    def step(self, network: nn.Module, operators: Any, r: Tensor) -> Tensor:
        """The residual after one more iteration."""
        raise NotImplementedError

    def rate(self, progress: float) -> float:
        """The learning rate's share at this share of the run."""
        raise NotImplementedError

    def loss(self, factors: Tensor, power: float) -> Tensor:
        raise NotImplementedError

    def factors(self, network: nn.Module, batch: Batch, unroll: int) -> Tensor:
        """The factors by which the iterations multiply the residual's norm, as [iteration, problem].

        Scaling r back to norm 1 after each iteration changes nothing, as the iteration is linear, and keeps
        float32 from being the limit.
        """
        r, factors = batch.residual, []
        for iteration in range(unroll):
            counts = iteration >= unroll * self.lead_in
            with torch.set_grad_enabled(counts and torch.is_grad_enabled()), cached():
                r = self.step(network, batch.operators, r)
                norms = torch.linalg.vector_norm(r, dim=(-2, -1), keepdim=True).clamp(min=1e-12)
                r = r * norms.reciprocal()
                if counts:
                    factors.append(norms.flatten())
        return torch.stack(factors)


def first_residual(problem: Problem, device: str) -> tuple[Any, Tensor]:
    """The loaded system, and its initial guess's residual at norm 1 (noise, if that is zero)."""
    iterate: Any = TorchBackend(device).load(discretise(problem))
    iterate.prepare("float64", 1)
    iterate.start(iterate.system.grid.field("initial_guess"))
    peak = iterate.measure().peak
    r = iterate.r / peak if peak else iterate.free[iterate.inside] * torch.ones_like(iterate.r)
    return iterate, (r / r.norm().clamp(min=1e-30)).float()


class DefaultTask(Task):
    data = "blobs, boxes, thin curves and scattered points, some with walls, stretched cells and varying coefficients"
    schedule = "cosine decay"
    objective = "the logarithm of the residual's mean factor an iteration, after half of the iterations and after all"
    pool: int | None = 48

    def generate(self, rng: Generator, recipe: Recipe, size: int) -> Problem:
        return shapes.mixed_problem(rng, recipe.equation, size)

    def loss(self, factors: Tensor, power: float) -> Tensor:
        logarithms = factors.log()  # a loose tolerance ends a solve after half of them
        return (logarithms[: (len(factors) + 1) // 2].mean() + logarithms.mean()) / 2

    def network(self, equation: str, weights: Array | None) -> nn.Module:
        return UGrid(weights)

    def batch(self, problems: list[Problem], device: str) -> Batch:
        backend, ladders, residuals = TorchBackend(device), [], []
        for problem in problems:
            iterate, r = first_residual(problem, device)
            if not iterate.system.operator.planar:
                cause = "holds a volume or a periodic problem, which the architecture ugrid does not solve"
                raise InvalidProblem("data", cause, "Pass --architecture ugrid-volume, or ugrid-media for pores.")
            levels = [iterate.finest(uniform=False)]
            for _ in range(depth_for(iterate.system.traits.shape, 64)):
                levels.append(backend.coarsen(levels[-1], upwinded=iterate.system.traits.drift > 40))
            ladders.append(levels)
            residuals.append(r)

        def stacked(same: tuple[Level, ...], part: str) -> Tensor | None:
            parts = [getattr(level, part) for level in same]
            return None if parts[0] is None else torch.stack(parts).float()

        levels = [
            Level(
                same[0].depth,
                same[0].shape,
                *(stacked(same, p) for p in ("stencil", "interpolation", "restriction")),
            )
            for same in zip(*ladders, strict=True)
        ]
        return Batch(Levels(levels, DenseInverse(levels[-1].stencil)), torch.stack(residuals))

    def step(self, network: nn.Module, operators: Levels, r: Tensor) -> Tensor:
        return r - apply(operators.levels[0].stencil, network(operators, r))

    def rate(self, progress: float) -> float:
        return (1 + math.cos(math.pi * progress)) / 2


class OutlineTask(DefaultTask):
    data = "polygons, ellipses and arcs, some with holes, and insulated boxes, with smooth boundary values and sources"
    objective = "the logarithm of the residual's reduction by all of the iterations, averaged before it is taken"
    pool = None

    def generate(self, rng: Generator, recipe: Recipe, size: int) -> Problem:
        return shapes.outline_problem(rng, recipe.equation, size)

    def loss(self, factors: Tensor, power: float) -> Tensor:
        return 0.9 * factors.prod(0).mean().log() / len(factors) + 0.1 * factors[:2].log().mean()


class PaperTask(Task):
    data = "donuts with piecewise-constant boundary values, f = 0, random coefficients, a random or zero guess"
    schedule = "step decay, by 0.3 after 50% and 80% of the steps"
    objective = (
        "a power of the factor by which an iteration multiplies the residual's norm, over the later 60% of the "
        "iterations; in the coordinates of training/coordinates.py"
    )
    lead_in = 0.4  # the first iterations always gain much, and would hide a mode that grows
    pool = None

    def generate(self, rng: Generator, recipe: Recipe, size: int) -> Problem:
        return shapes.donut_problem(rng, recipe.equation, size, recipe.ragged)

    def loss(self, factors: Tensor, power: float) -> Tensor:
        # Slow problems count most, as they do in the number of iterations.
        return factors.log().mean(0).mul(power).exp().mean()

    def network(self, equation: str, weights: Array | None) -> nn.Module:
        network = PaperUGrid(weights, OPERATORS[equation].sign)
        register_parametrization(network, "weights", GainsAndShapes(OPERATORS[equation].sign), unsafe=True)
        return network

    def batch(self, problems: list[Problem], device: str) -> Batch:
        operators, residuals = [], []
        for problem in problems:
            iterate, r = first_residual(problem, "cpu")
            require_paper_scope(problem, iterate.system)
            operators.append(iterate.system.operator)
            residuals.append(embed(np.pad(r.numpy(), 1)))
        stacked = paper_operators(problems[0].equation, operators, device)
        return Batch(stacked, torch.tensor(np.stack(residuals), device=device))

    def step(self, network: nn.Module, operators: Any, r: Tensor) -> Tensor:
        left: Tensor = operators.residual(network(operators, torch.zeros_like(r), r), r)
        return left

    def rate(self, progress: float) -> float:
        return 0.3 ** ((progress >= 0.5) + (progress >= 0.8))
