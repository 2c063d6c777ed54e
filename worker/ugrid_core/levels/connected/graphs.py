"""The two forms of a level while it is being coarsened, and one way to walk the links of either."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from ugrid_protocol.arrays import Array

from ...native.scalar import OPTIONS, helper

STRONG = 0.3  # a link is strong if its tie is this share of the largest at both of its ends
SINK_DOMINATES = 8.0  # a node whose sink is this many times its largest tie needs no coarse level

# What a node's entry holds if it names no other node. Vectors have zeros before them, so NONE reads as 0.
NONE, ALONE = -1, -2


class FinestGrid(NamedTuple):
    """The finest level. Its numbers are bfloat16: eight bits are plenty for a cycle, since none is subtracted.

    Node i's link through face f is `weights[i + at[f]]`, so that without flow both ends share one number. A link's
    tie, which decides how it is coarsened, is the larger of the weights at its two ends.
    """

    weights: Array
    at: tuple[int, ...]
    ties: Array
    ties_at: tuple[int, ...]
    offsets: tuple[int, ...]
    sink: Array  # links to fixed nodes included
    largest: Array  # of each node's ties; empty once the level has been coarsened


class Graph(NamedTuple):
    """A coarse level. Node i's links are the entries from `begin[i]` to before `end[i]`."""

    begin: Array
    end: Array
    to: Array
    weights: Array
    ties: Array  # the same array, if there is no flow
    sink: Array
    largest: Array  # of each node's ties


@helper
def widen(bfloat16: int) -> float:
    return np.uint32(np.uint32(bfloat16) << 16).view(np.float32)  # type: ignore[return-value]


@helper
def narrow(single: float) -> int:
    return (np.float32(single).view(np.uint32) + 0x8000) >> 16  # type: ignore[return-value]


def _for_each_form(of_grid: Callable[..., Any], of_graph: Callable[..., Any]) -> Callable[..., Any]:
    """A function for kernels, whose body depends on the type of its first argument."""

    def name(level: Any, i: int, k: int = 0) -> Any:
        raise TypeError("This exists only within kernels.")

    def choose(level: Any, i: Any, k: Any = 0) -> Callable[..., Any]:
        return of_grid if level.instance_class is FinestGrid else of_graph

    overload(name, jit_options=OPTIONS | {"forceinline": True}, strict=False)(choose)
    return name


# links(level, i) is the range of k for which link(level, i, k) gives a neighbour, a weight and a tie.
links = _for_each_form(lambda level, i: range(len(level.offsets)), lambda level, i: range(level.begin[i], level.end[i]))
link = _for_each_form(
    lambda level, i, k: (
        i + level.offsets[k],
        widen(level.weights[np.uintp(i + level.at[k])]),
        widen(level.ties[np.uintp(i + level.ties_at[k])]),
    ),
    lambda level, i, k: (np.intp(level.to[np.uintp(k)]), level.weights[np.uintp(k)], level.ties[np.uintp(k)]),
)
sink = _for_each_form(lambda level, i: widen(level.sink[np.uintp(i)]), lambda level, i: level.sink[np.uintp(i)])
largest = _for_each_form(
    lambda level, i: widen(level.largest[np.uintp(i)]), lambda level, i: level.largest[np.uintp(i)]
)
