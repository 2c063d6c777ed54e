"""The cycle on connected levels: its definition, which training differentiates and the Triton back end runs.

On each level: relax, sum the residual over each group, solve the coarser level, add that, and relax again. Grids do so
in the passes of models/volume.py. Graphs make an aggregation K-cycle (Notay and Vassilevski, "Recursive Krylov-based
multigrid cycles", 2008), which solves each coarser level by two Krylov steps with this same cycle.

Vectors are flat and in float32; inner products are in float64. The weights are `volume.joined` ones.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol, Self

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from ugrid_protocol.arrays import Array

from ...levels.connected import ConnectedLevels, graphs
from ...levels.connected.cells import Cells
from ...levels.connected.graphs import from_bfloat16
from ...levels.connected.slices import Lists, Sliced
from ...models import media, volume
from ..constants import DEPENDENT, LONGEST_STEP
from ..cpu.connected.cycle import CoarseCycle
from .stencils import reciprocal
from .transfer import upload


class Level(Protocol):
    colours: int
    nbytes: int

    def relax(self, colour: int, weight: Tensor, r: Tensor, e: Tensor) -> Tensor:
        """e + weight·D⁻¹(r − A·e) at the nodes of one colour. It may reuse e."""

    def product(self, e: Tensor) -> Tensor:
        """A·e."""


class CoarseLevel(Level, Protocol):
    def restrict(self, finer: Tensor) -> Tensor:
        """The sum over each aggregate."""

    def correct(self, finer: Tensor, gain: Tensor, e: Tensor) -> Tensor:
        """The finer level's vector, with gain·e added over each aggregate. It may reuse that vector."""


class GridLevel(Level, Protocol):
    def restrict(self, left: Tensor) -> Tensor:
        """The sum over each of its parts."""

    def correct(self, e: Tensor, gain: Tensor, parts: Tensor) -> Tensor:
        """e, with gain times each part's value added over that part. It may reuse e."""


def _owners(lists: Lists) -> Array:
    """The node to whose list each entry belongs."""
    slices, lanes = np.arange(len(lists.begin) - 1).repeat(np.diff(lists.begin)), lists.nodes.shape[1]
    return slices[:, None] * lanes + np.arange(lanes)


class Links:
    """A level as a plain list of its links."""

    def __init__(self, level: Sliced, device: str) -> None:
        weights, parent = from_bfloat16(level.weights), level.parent_of_finer
        links, joined = (_owners(level.links), level.links.nodes.astype(np.intp), weights), np.flatnonzero(parent >= 0)
        self.start, self.end, self.weight = (upload(part[weights != 0], device) for part in links)
        colour = np.arange(len(level.colours) - 1).repeat(np.diff(level.colours) * level.links.nodes.shape[1])
        self.sink, self.colour = upload(level.sink, device), upload(colour, device)
        self.colours = max(colour.max(initial=0), 0) + 1
        self.members, self.parent = upload(joined, device), upload(parent[joined].astype(np.intp), device)
        self.inverse = reciprocal(self.sink.index_add(0, self.start, self.weight))
        self.nbytes = 20 * len(self.weight) + 16 * (len(level.sink) + len(joined))

    def product(self, e: Tensor) -> Tensor:
        return (self.sink * e).index_add(0, self.start, self.weight * (e[self.start] - e[self.end]))

    def relax(self, colour: int, weight: Tensor, r: Tensor, e: Tensor) -> Tensor:
        return torch.where(self.colour == colour, e + weight * self.inverse * (r - self.product(e)), e)

    def restrict(self, finer: Tensor) -> Tensor:
        return torch.zeros_like(self.sink).index_add(0, self.parent, finer[self.members])

    def correct(self, finer: Tensor, gain: Tensor, e: Tensor) -> Tensor:
        return finer.index_add(0, self.members, gain * e[self.parent])


def _dot(one: Tensor, other: Tensor) -> Tensor:
    return one.double() @ other.double()


def _ratio(top: Tensor, bottom: Tensor, usable: Tensor, otherwise: float) -> Tensor:
    return torch.where(usable, top / torch.where(usable, bottom, 1), otherwise)


@dataclass(frozen=True)
class Connected:
    levels: ConnectedLevels
    grids: list[GridLevel]
    coarse: list[CoarseLevel]  # down to the last level, or to the first that is left to the host
    inverse: Tensor
    rest: Callable[[Array], Array] | None = None  # solves on that one

    @classmethod
    def on_device(
        cls,
        levels: ConnectedLevels,
        grid: Callable[[graphs.GridLevel, Cells, str], GridLevel],
        coarse: Callable[[Sliced, str], CoarseLevel],
        device: str,
        on_host: int,
    ) -> Self:
        count = next((index for index, level in enumerate(levels.coarse, 1) if level.nodes <= on_host), None)
        below = [coarse(level, device) for level in levels.coarse[:count]]
        grids = [grid(*pair, device) for pair in zip(levels.grids, levels.cells, strict=True)]
        return cls(levels, grids, below, upload(levels.inverse, device))

    @property
    def nbytes(self) -> int:
        return sum(level.nbytes for level in (*self.grids, *self.coarse)) + self.levels.nbytes

    def with_weights(self, weights: Array, device: str) -> Callable[[Tensor], Tensor]:
        whole = len(self.coarse) == len(self.levels.coarse)
        rest = None if whole else CoarseCycle(self.levels, weights, len(self.coarse) - 1).solve
        return partial(replace(self, rest=rest).correct, upload(weights, device))

    def correct(self, weights: Tensor, r: Tensor) -> Tensor:
        """An approximation to A⁻¹r, for r inside the outer ring."""
        e = self.on_grid(weights, 0, pad(r, (1, 1) * r.ndim).flatten())
        return e.reshape(self.levels.shape)[(slice(1, -1),) * r.ndim].contiguous()

    def on_grid(self, weights: Tensor, depth: int, r: Tensor) -> Tensor:
        level, e = self.grids[depth], torch.zeros_like(r)
        for gain, sweeps in volume.plan(len(self.levels.shape), len(self.grids))[depth]:
            if gain is not None:
                e = level.correct(e, weights[gain], self._below(weights, depth, level.restrict(r - level.product(e))))
            for colour, place in sweeps:
                e = level.relax(colour, weights[place], r, e)
        return e

    def _below(self, weights: Tensor, depth: int, parts: Tensor) -> Tensor:
        """The correction for the residual of a grid's parts."""
        if depth + 1 < len(self.grids):
            return self.on_grid(weights, depth + 1, parts)
        top = self.coarse[0]
        return top.correct(
            torch.zeros_like(parts), torch.ones_like(weights[0]), self.solve(weights, 1, top.restrict(parts))
        )

    def cycle(self, weights: Tensor, depth: int, r: Tensor) -> Tensor:
        """On a graph; the first has depth 1."""
        level, below, e = self.coarse[depth - 1], self.coarse[depth], torch.zeros_like(r)
        before, gain, after = media.schedule(depth, level.colours)
        for colour, place in before:
            e = level.relax(colour, weights[place], r, e)
        e = below.correct(e, weights[gain], self.solve(weights, depth + 1, below.restrict(r - level.product(e))))
        for colour, place in after:
            e = level.relax(colour, weights[place], r, e)
        return e

    def solve(self, weights: Tensor, depth: int, r: Tensor) -> Tensor:
        """On a coarse level: the exact solve, one cycle, or two Krylov steps with a cycle each.

        Those steps leave the error the least energy; or, with flow, the least residual.
        """
        if depth == len(self.coarse):
            return upload(self.rest(r.cpu().numpy()), r.device) if self.rest else (r.double() @ self.inverse).float()
        level, first = self.coarse[depth - 1], self.cycle(weights, depth, r)
        if not self.levels.twice[depth - 1]:
            return first
        v = level.product(first)
        test = first if self.levels.symmetric else v
        curvature = _dot(test, v)
        first_length = _ratio(_dot(test, r), curvature, curvature > 0, 1).clamp(0, LONGEST_STEP)
        r = r - first_length * v
        second = self.cycle(weights, depth, r)
        w = level.product(second)
        test = second if self.levels.symmetric else w
        own, shared = _dot(test, w), _dot(test, v)
        overlap = _ratio(shared, curvature, curvature > 0, 0)
        new = own - overlap * shared
        length = _ratio(_dot(test, r), new, new > DEPENDENT * own, 0)
        return (first_length - length * overlap) * first + length * second
