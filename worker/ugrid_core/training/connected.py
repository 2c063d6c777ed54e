"""Training of the two architectures for connected levels, each with the other's shipped weights held fixed."""

import math
from typing import Any

import torch
from numpy.random import Generator
from torch import Tensor, nn
from torch.nn.functional import pad

from ugrid_protocol import InvalidProblem, Problem
from ugrid_protocol.arrays import Array

from ..backends.base import conjugate_step
from ..backends.reference import TorchBackend
from ..levels.connected import build_levels
from ..models import media, volume
from ..models.registry import MEDIA, VOLUME, Registry
from . import shapes
from .recipe import Recipe
from .tasks import Batch, DefaultTask, Task, first_residual


class _ConnectedTask(Task):
    """Problems differ in their levels, so a batch is a list. An iteration is a step of conjugate gradients."""

    schedule = DefaultTask.schedule
    objective = (
        "the logarithm of the residual's mean factor an iteration, each node's divided by the root of its diagonal"
    )
    pool = 36
    rate = DefaultTask.rate
    architecture: str
    last_grid: float  # as `build_levels` takes it

    def loss(self, factors: Tensor, power: float) -> Tensor:
        return factors.log().mean()

    def joined(self, network: Any) -> Tensor:
        """The weights of the whole cycle."""
        raise NotImplementedError

    def batch(self, problems: list[Problem], device: str) -> Batch:
        levels, residuals = [], []
        for problem in problems:
            iterate, r = first_residual(problem, device)
            traits = iterate.system.traits
            if not iterate.system.operator.symmetric or traits.may_resonate:
                fix = f"Train {self.architecture} on conduction."
                raise InvalidProblem("data", "holds a problem with flow or waves", fix)
            levels.append(TorchBackend(device).connected(build_levels(iterate.system, traits, self.last_grid)))
            residuals.append(pad(r, (1, 1) * r.ndim).flatten())
        return Batch(levels, residuals)

    def factors(self, network: Any, batch: Batch, unroll: int) -> Tensor:
        pairs = zip(batch.operators, batch.residual, strict=True)
        return torch.stack([self._descent(self.joined(network), levels, r, unroll) for levels, r in pairs], 1)

    def _descent(self, weights: Tensor, levels: Any, r: Tensor, unroll: int) -> Tensor:
        """Without that division, the nodes of poor conductors would not count."""
        finest, factors = levels.grids[0], []
        unit, last, curvature = finest.inverse.sqrt(), torch.zeros_like(r), r.new_zeros(()).double()
        r = r / (unit * r).norm().clamp(min=1e-30)
        for _ in range(unroll):
            z = levels.on_grid(weights, 0, r)
            products = torch.stack([finest.product(z), r]).double() @ torch.stack([z, last]).double().mT
            a, b, curvature = conjugate_step(products.flatten(), curvature, torch.where)
            last = a * z + b * last
            r = r - finest.product(last)
            factors.append((unit * r).norm().clamp(min=1e-12))
            r = r / factors[-1]
        return torch.stack(factors)


class MediaTask(_ConnectedTask):
    data = "pores, two or three phases and log-normal fields, smooth or pixel by pixel, in two and three dimensions"
    architecture, last_grid = MEDIA, math.inf

    def generate(self, rng: Generator, recipe: Recipe, size: int) -> Problem:
        return shapes.medium_problem(rng, size)

    def network(self, equation: str, weights: Array | None) -> nn.Module:
        return nn.ParameterDict({"weights": torch.tensor(media.untrained() if weights is None else weights)})

    def joined(self, network: Any) -> Tensor:
        """These levels have no grid but the finest, and so need no more."""
        weights: Tensor = network.weights
        return weights


class VolumeTask(_ConnectedTask):
    data = "boxes with every kind of side, and fixed bodies, obstacles or mild materials, in two and three dimensions"
    architecture, last_grid = VOLUME, 200  # so that small grids have as many levels as large ones have in a solve

    def generate(self, rng: Generator, recipe: Recipe, size: int) -> Problem:
        return shapes.box_problem(rng, size)

    def network(self, equation: str, weights: Array | None) -> nn.Module:
        network = nn.ParameterDict({"weights": torch.tensor(volume.untrained() if weights is None else weights)})
        network.register_buffer("for_graphs", torch.tensor(Registry().default(MEDIA, equation).weights))
        return network

    def joined(self, network: Any) -> Tensor:
        return torch.cat([network.for_graphs, network.weights.flatten()])
