"""The steps of the cycle on graphs, one launch each. reference/connected.py puts them in order."""

import torch
import triton
import triton.language as tl
from torch import Tensor

from ...levels.connected.slices import Sliced
from ...native import tracing
from ..reference.transfer import upload
from .common import NODES_PER_PROGRAM, Pointer, Values, kernel, programs

LANES = tl.constexpr(tracing.LANES)


@triton.jit
def bfloat16(weights: Pointer, mask: Values) -> Values:
    return (tl.load(weights, mask=mask, other=0).to(tl.int32) << 16).to(tl.float32, bitcast=True)


@triton.jit
def finish(
    node: Values,
    active: Values,
    here: Values,
    product: Values,
    inverse: Values,
    relaxes: Values,
    weight: Pointer,
    r: Pointer,
    out: Pointer,
) -> None:
    left = tl.load(r + node, mask=active, other=0.0) - product
    tl.store(out + node, tl.where(relaxes, here + tl.load(weight) * inverse * left, product), mask=active)


@triton.jit
def _rows(begin: Pointer, node: Values, active: Values) -> Values:
    """Where each node's list starts, its length, and the longest of those."""
    first = tl.load(begin + node // LANES, mask=active, other=0)
    length = (tl.load(begin + node // LANES + 1, mask=active, other=0) - first).to(tl.int32)
    return first * LANES + node % LANES, length, tl.max(length)


@kernel
def on_graph(
    begin: Pointer,
    to: Pointer,
    weights: Pointer,
    sink: Pointer,
    inverse: Pointer,
    relaxes: Values,
    weight: Pointer,
    r: Pointer,
    e: Pointer,
    out: Pointer,
    start: Values,
    stop: Values,
    BLOCK: tl.constexpr,
) -> None:
    """Relaxes a range of nodes of e into `out`; or out = A·e there."""
    node = start + tl.program_id(0) * BLOCK + tl.arange(0, BLOCK)
    active = node < stop
    here = tl.load(e + node, mask=active, other=0.0)
    first, length, longest = _rows(begin, node, active)
    product = tl.load(sink + node, mask=active, other=0.0) * here
    k = longest * 0
    while k < longest:
        other = tl.load(to + first + k * LANES, mask=k < length, other=-1)
        product += bfloat16(weights + first + k * LANES, other >= 0) * (
            here - tl.load(e + other, mask=other >= 0, other=0.0)
        )
        k += 1
    finish(node, active, here, product, tl.load(inverse + node, mask=active, other=0.0), relaxes != 0, weight, r, out)


@kernel
def sum_members(
    begin: Pointer, members: Pointer, finer: Pointer, out: Pointer, count: Values, BLOCK: tl.constexpr
) -> None:
    node = tl.program_id(0) * BLOCK + tl.arange(0, BLOCK)
    first, length, longest = _rows(begin, node, node < count)
    total = tl.zeros((BLOCK,), tl.float32)
    k = longest * 0
    while k < longest:
        member = tl.load(members + first + k * LANES, mask=k < length, other=-1)
        total += tl.load(finer + member, mask=member >= 0, other=0.0)
        k += 1
    tl.store(out + node, total, mask=node < count)


@kernel
def add_parents(parent: Pointer, gain: Pointer, e: Pointer, finer: Pointer, count: Values, BLOCK: tl.constexpr) -> None:
    node = tl.program_id(0) * BLOCK + tl.arange(0, BLOCK)
    above = tl.load(parent + node, mask=node < count, other=-1)
    change = tl.load(gain) * tl.load(e + above, mask=above >= 0, other=0.0)
    tl.store(finer + node, tl.load(finer + node, mask=above >= 0, other=0.0) + change, mask=above >= 0)


class GraphLevel:
    def __init__(self, level: Sliced, device: str) -> None:
        self.arrays = [upload(part, device) for part in (*level.links, level.weights, level.sink, level.inverse)]
        self.members, self.parent = (
            [upload(part, device) for part in level.members],
            upload(level.parent_of_finer, device),
        )
        self.bounds, self.size, self.nbytes = (level.colours * tracing.LANES).tolist(), level.size, level.nbytes
        self.colours = len(self.bounds) - 1

    def relax(self, colour: int, weight: Tensor, r: Tensor, e: Tensor) -> Tensor:
        start, stop = self.bounds[colour : colour + 2]
        on_graph[programs(stop - start)](*self.arrays, 1, weight, r, e, e, start, stop, NODES_PER_PROGRAM)
        return e

    def product(self, e: Tensor) -> Tensor:
        on_graph[programs(self.size)](
            *self.arrays, 0, e, e, e, out := torch.empty_like(e), 0, self.size, NODES_PER_PROGRAM
        )
        return out

    def restrict(self, finer: Tensor) -> Tensor:
        sum_members[programs(self.size)](
            *self.members, finer, out := finer.new_empty(self.size), self.size, NODES_PER_PROGRAM
        )
        return out

    def correct(self, finer: Tensor, gain: Tensor, e: Tensor) -> Tensor:
        add_parents[programs(len(finer))](self.parent, gain, e, finer, len(finer), NODES_PER_PROGRAM)
        return finer
