"""The steps of the cycle on a grid of cells, one launch each. reference/grids.py defines them."""

import math

import numpy as np
import torch
import triton
import triton.language as tl
from torch import Tensor

from ...discretise.system import offsets_of, wrap
from ...levels.connected.cells import Cells
from ...levels.connected.graphs import GridLevel
from ...native import cells as roles
from ..reference.transfer import upload
from .common import NODES_PER_PROGRAM, Pointer, Values, kernel, locate, nodes_of, offset_of, programs, reciprocal
from .connected import bfloat16, finish

MAIN, SEAM, SEAM_SHARE = map(tl.constexpr, (roles.MAIN, roles.SEAM, roles.SEAM_SHARE))
_PRODUCT = -1  # in place of a colour


@kernel
def on_grid(
    weights: Pointer,
    places: Pointer,
    sink: Pointer,
    role: Pointer,
    colour: Values,
    weight: Pointer,
    r: Pointer,
    e: Pointer,
    out: Pointer,
    count: Values,
    rows: Values,
    columns: Values,
    AXES: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """Relaxes one colour of e into `out`; or, for a negative colour, out = A·e."""
    at, node, own = locate(rows, columns, AXES, BLOCK)
    active = (at < count) & ((colour < 0) | (own == colour))
    here, diagonal = tl.load(e + node, mask=active, other=0.0), bfloat16(sink + node, active)
    product = diagonal * here
    for face in tl.static_range(2 * AXES):
        w = bfloat16(weights + tl.load(places + face) + node, active)
        product += w * (here - tl.load(e + node + offset_of(rows, columns, face, AXES), mask=active, other=0.0))
        diagonal += w
    share = tl.where((tl.load(role + node, mask=active, other=0) & SEAM) != 0, SEAM_SHARE, 1.0)
    finish(node, active, here, product, share * reciprocal(diagonal), colour >= 0, weight, r, out)


@triton.jit
def _flat(plane: Values, i: Values, j: Values, rows: Values, columns: Values, layers: Values) -> Values:
    """Among the ghosts too, of which there are so many `layers` along the planes' axis."""
    return ((plane + layers) * (rows + 2) + i + 1) * (columns + 2) + j + 1


@triton.jit
def _lengths(box: Pointer) -> Values:
    return tl.load(box), tl.load(box + 1), tl.load(box + 2)


@kernel
def sum_cells(role: Pointer, box: Pointer, left: Pointer, out: Pointer, count: Values, BLOCK: tl.constexpr) -> None:
    """`box` holds the planes, rows and columns of nodes; those of cells; whether each is halved; and the layers."""
    planes, rows, columns = _lengths(box)
    _, cell_rows, cell_columns = _lengths(box + 3)
    deep, tall, wide = _lengths(box + 6)
    at, line, column = nodes_of(tl.program_id(0), cell_columns, BLOCK)
    layers, slab, row, total = tl.load(box + 9), line // cell_rows, line % cell_rows, tl.zeros((BLOCK,), tl.float32)
    for corner in tl.static_range(8):
        plane, i, j = (slab << deep) + corner // 4, (row << tall) + corner // 2 % 2, (column << wide) + corner % 2
        in_cell = (plane >> deep == slab) & (i >> tall == row) & (j >> wide == column)
        inside = in_cell & (at < count) & (plane < planes) & (i < rows) & (j < columns)
        node = _flat(plane, i, j, rows, columns, layers)
        total += tl.load(left + node, mask=(tl.load(role + node, mask=inside, other=0) & MAIN) != 0, other=0.0)
    tl.store(out + _flat(slab, row, column, cell_rows, cell_columns, layers), total, mask=at < count)


@kernel
def add_cells(
    role: Pointer, box: Pointer, gain: Pointer, parts: Pointer, e: Pointer, count: Values, BLOCK: tl.constexpr
) -> None:
    _, rows, columns = _lengths(box)
    _, cell_rows, cell_columns = _lengths(box + 3)
    deep, tall, wide = _lengths(box + 6)
    at, line, j = nodes_of(tl.program_id(0), columns, BLOCK)
    layers, plane, i = tl.load(box + 9), line // rows, line % rows
    node = _flat(plane, i, j, rows, columns, layers)
    main = (tl.load(role + node, mask=at < count, other=0) & MAIN) != 0
    cell = _flat(plane >> deep, i >> tall, j >> wide, cell_rows, cell_columns, layers)
    change = tl.load(gain) * tl.load(parts + cell, mask=main, other=0.0)
    tl.store(e + node, tl.load(e + node, mask=main, other=0.0) + change, mask=main)


class Grid:
    colours = 2

    def __init__(self, level: GridLevel, cells: Cells, device: str) -> None:
        self.shape, self.periodic, self.cells = level.shape, level.periodic, cells
        inside, coarse = ([n - 2 for n in shape] for shape in (level.shape, cells.shape))
        step = 1 + level.symmetric  # without flow, both faces along an axis read one array
        places = np.arange(len(level.links)) // step * level.sink.size + np.minimum(offsets_of(level.shape), 0)
        self.arrays = [upload(part, device) for part in (np.concatenate(level.links[::step]), places, level.sink)]
        box = [*(1, *inside)[-3:], *(1, *coarse)[-3:], *(0, *cells.halved)[-3:], len(inside) - 2]
        self.geometry = upload(cells.roles, device), upload(np.array(box, np.int32), device)
        self.strays, self.cell_count = upload(cells.strays, device), math.prod(coarse)
        self.sizes = (math.prod(inside), *inside[-2:], len(inside), NODES_PER_PROGRAM)
        self.nbytes = sum(array.nbytes for array in (*self.arrays, *self.geometry, self.strays))

    def _run(self, colour: int, weight: Tensor, r: Tensor, e: Tensor, out: Tensor) -> Tensor:
        wrap(e.view(self.shape), self.periodic)  # type: ignore[arg-type]
        on_grid[programs(self.sizes[0])](*self.arrays, self.geometry[0], colour, weight, r, e, out, *self.sizes)
        return out

    def relax(self, colour: int, weight: Tensor, r: Tensor, e: Tensor) -> Tensor:
        return self._run(colour, weight, r, e, e)

    def product(self, e: Tensor) -> Tensor:
        return self._run(_PRODUCT, e, e, e, torch.zeros_like(e))

    def restrict(self, left: Tensor) -> Tensor:
        parts = left.new_zeros(self.cells.parts)
        sum_cells[programs(self.cell_count)](*self.geometry, left, parts, self.cell_count, NODES_PER_PROGRAM)
        if len(self.strays):
            torch.index_select(left, 0, self.strays, out=parts[-len(self.strays) :])
        return parts

    def correct(self, e: Tensor, gain: Tensor, parts: Tensor) -> Tensor:
        add_cells[programs(self.sizes[0])](*self.geometry, gain, parts, e, self.sizes[0], NODES_PER_PROGRAM)
        return e.index_add_(0, self.strays, gain * parts[-len(self.strays) :]) if len(self.strays) else e
