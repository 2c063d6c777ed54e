"""The weights of the `ugrid-volume` architecture, for the cycle on grids of cells.

It is UGrid's U of linear, bias-free, masked convolutions, with seven taps in 3D. Each acts on one colour of a
chessboard, has the operator's links as its taps, and is scaled by a weight. So is each correction from the level below.

A level's *passes* are its visits. The first starts from e = 0, and each later one from a correction. All but the last
end by handing the residual down. With three passes the level takes two corrections, as in a W-cycle, which makes up for
an interpolation by constants.
"""

from typing import NamedTuple

import numpy as np

from ugrid_protocol.arrays import Array

from . import media

# [in 2D or 3D, the finest level or an odd one or an even one, place]
SHAPE = (2, 3, 13)
RED, BLACK = 0, 1


class Pass(NamedTuple):
    """Places of weights."""

    gain: int | None  # of the correction that it starts from
    sweeps: media.Sweeps


def _alternating(first: int, places: range) -> media.Sweeps:
    return [((first + k) % 2, place) for k, place in enumerate(places)]


def passes(axes: int, depth: int) -> list[Pass]:
    """With places in the flat weights. In 2D a level is a quarter of the last, so only every other has three."""
    row = 2 - depth % 2 if depth else 0
    start = int(np.ravel_multi_index((axes - 2, row, 0), SHAPE))
    down = Pass(None, _alternating(RED, range(start, start + 4)))
    between = Pass(start + 4, _alternating(BLACK, range(start + 5, start + 8)))
    up = Pass(start + 8, _alternating(BLACK, range(start + 9, start + 13)))
    return [down, between, up] if row == 1 or (row == 2 and axes == 3) else [down, up]


def plan(axes: int, grids: int) -> list[list[Pass]]:
    """For each grid level, with places in `joined` weights. The last lies over graphs, and has `ugrid-media`'s."""
    before, gain, after = media.schedule(0, 2)
    shift = media.SHAPE[0]
    own = [
        [Pass(each.gain and each.gain + shift, [(colour, at + shift) for colour, at in each.sweeps]) for each in level]
        for level in (passes(axes, depth) for depth in range(grids - 1))
    ]
    return [*own, [Pass(None, before), Pass(gain, after)]]


def joined(of_media: Array, of_volume: Array) -> Array:
    """The weights of a whole cycle on connected levels."""
    return np.concatenate([of_media, of_volume.reshape(-1)])


def completed(weights: Array) -> Array:
    """Joined weights. A program written against release 0.2 has only those of `ugrid-media`."""
    return joined(weights, textbook()) if weights.shape == media.SHAPE else weights


def uniform(relaxation: float) -> Array:
    weights = np.full(SHAPE, relaxation, np.float32)
    weights[..., [4, 8]] = 1
    return weights


def untrained() -> Array:
    """Plain Gauss-Seidel and plain corrections, where training starts."""
    return uniform(1.0)


def textbook() -> Array:
    """Over-relaxation, with the constant that is usual for red-black smoothing in 3D."""
    return uniform(1.15)


def definite() -> Array:
    """Plain weights, with one correction a level. The cycle is then symmetric and positive definite.

    With two it is so only while no coarse level is more than twice too soft. Round a lone fixed cell, they can be five
    times too soft.
    """
    weights = untrained()
    weights[..., 4:8] = 0
    return weights
