"""Grids of cells in the cycle on connected levels. Vectors are flat, and cover the ghosts too, where they are 0."""

import math
from functools import reduce

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from ugrid_protocol.arrays import Array

from ...discretise.system import wrap
from ...levels.connected.cells import Cells
from ...levels.connected.graphs import GridLevel, from_bfloat16
from ...native.cells import SEAM, SEAM_SHARE, is_main
from .iterate import inside_and_beyond
from .stencils import reciprocal
from .transfer import upload


def _chessboard(shape: tuple[int, ...]) -> Array:
    return reduce(np.bitwise_xor, ((index % 2).astype(np.int8) for index in np.indices(shape, sparse=True)))


class Grid:
    """A level, and the way between its nodes and the parts of its cells."""

    colours = 2

    def __init__(self, level: GridLevel, cells: Cells, device: str) -> None:
        self.shape, self.periodic, self.cells = level.shape, level.periodic, cells
        self.inside, self.beyond = inside_and_beyond(len(level.shape))
        inside = self.inside
        self.weights = [
            upload(from_bfloat16(links.reshape(self.shape)[inside if face % 2 else self.beyond[face]]), device)
            for face, links in enumerate(level.links)
        ]
        self.sink = upload(from_bfloat16(level.sink.reshape(self.shape)[inside]), device)
        self.inverse = _whole(reciprocal(sum(self.weights, self.sink)))
        self.step = self.inverse * upload(np.where(cells.roles & SEAM, np.float32(SEAM_SHARE), np.float32(1)), device)
        self.colour = _whole(upload(_chessboard(self.sink.shape), device))
        self.main = upload(is_main(cells.roles.reshape(self.shape)[inside]), device)
        self.strays = upload(cells.strays, device)
        self.nbytes = (4 * len(level.links) + 21) * math.prod(self.shape)

    def product(self, e: Tensor) -> Tensor:
        on_grid = (e.clone() if any(self.periodic) else e).view(self.shape)
        wrap(on_grid, self.periodic)  # type: ignore[arg-type]
        here, pairs = on_grid[self.inside], zip(self.weights, self.beyond, strict=True)
        return _whole(sum((w * (here - on_grid[beyond]) for w, beyond in pairs), self.sink * here))

    def relax(self, colour: int, weight: Tensor, r: Tensor, e: Tensor) -> Tensor:
        return torch.where(self.colour == colour, e + weight * self.step * (r - self.product(e)), e)

    def restrict(self, left: Tensor) -> Tensor:
        sums = torch.where(self.main, left.view(self.shape)[self.inside], 0)
        sums = pad(
            sums,
            [room for n, shift in zip(sums.shape, self.cells.halved, strict=True) for room in (n & shift, 0)][::-1],
        )
        for axis in np.flatnonzero(self.cells.halved).tolist():
            sums = sums.unflatten(axis, (-1, 2)).sum(axis + 1)
        return torch.cat([_whole(sums), left[self.strays]])

    def correct(self, e: Tensor, gain: Tensor, parts: Tensor) -> Tensor:
        count = math.prod(self.cells.shape)
        values = parts[:count].view(self.cells.shape)[self.inside]
        for axis in np.flatnonzero(self.cells.halved).tolist():
            values = values.repeat_interleave(2, axis).narrow(axis, 0, self.main.shape[axis])
        return e + gain * _whole(torch.where(self.main, values, 0)).index_add(0, self.strays, parts[count:])


def _whole(inside: Tensor) -> Tensor:
    return pad(inside, (1, 1) * inside.ndim).flatten()
