"""Coarse levels from the operator alone, after Dendy, "Black box multigrid", J. Comput. Phys. 48 (1982)."""

import torch
from torch import Tensor

from ..constants import PROMOTE_BELOW, SINK_SHARE, TINY_COUPLING
from .stencils import OFFSETS, TAPS, around_coarse, from_taps, neighbours, reciprocal, tap


def interpolation_weights(stencil: Tensor) -> Tensor:
    """Each coarse node's weights at the 3×3 fine nodes around it.

    An edge node lies between two coarse nodes and shares itself between them as its couplings do. A corner
    node then solves its own equation.
    """
    fine = around_coarse(stencil)
    active = (tap(tap(fine, 1, 1), 1, 1) != 0).to(stencil.dtype)
    weights = {(1, 1): active}
    for y, x in ((0, 1), (1, 0), (1, 2), (2, 1)):
        weights[y, x] = _edge_weight(tap(fine, y, x), y, x, active, tap(neighbours(active), y, x))
    for y, x in ((0, 0), (0, 2), (2, 0), (2, 2)):
        a = tap(fine, y, x)
        pull = tap(a, 2 - y, 2 - x) * active + tap(a, 2 - y, 1) * weights[1, x] + tap(a, 1, 2 - x) * weights[y, 1]
        weights[y, x] = -pull * reciprocal(tap(a, 1, 1))
    return from_taps([weights[offset] for offset in OFFSETS])


def _edge_weight(a: Tensor, y: int, x: int, active: Tensor, beyond: Tensor) -> Tensor:
    """`active` and `beyond` say whether this coarse node and the one on the other side take part."""
    sides = a.sum(-4 if y == 1 else -3)  # the stencil, collapsed onto the line through both coarse nodes
    far = x if y == 1 else y
    d = tap(a, 1, 1)
    tiny = TINY_COUPLING * d.abs()
    towards = torch.maximum(-sides[..., 2 - far, :, :], tiny) * active
    away = torch.maximum(-sides[..., far, :, :], tiny) * beyond

    # The row sum is what drains to fixed nodes. As far as it explains why one side couples less, the fixed
    # node lies along the line and counts in full. The rest mostly lies across the line, where it pulls
    # both coarse nodes down as well, so only a share counts.
    sink = a.sum(TAPS).clamp(min=0)
    lopsided = torch.minimum(sink, (towards - away).abs())
    weight = towards * reciprocal(towards + away + lopsided + SINK_SHARE * (sink - lopsided))

    # With both coarse nodes inside walls, the node would act as a fixed one on all coarser levels. It takes
    # the place of its cell's coarse node instead, which carries thin channels down the levels.
    if y + x == 1:
        return torch.where((towards + away == 0) & (sink < PROMOTE_BELOW * d), 1, weight)
    return weight


def coarse_stencil(stencil: Tensor, restriction: Tensor, interpolation: Tensor) -> Tensor:
    """R·A·P."""
    fine = around_coarse(stencil)
    patch = stencil.new_zeros(*restriction.shape[:-4], 7, 7, *restriction.shape[-2:])  # R·A, around each node
    for y, x in OFFSETS:
        patch[..., y + 1 : y + 4, x + 1 : x + 4, :, :] += tap(restriction, y, x)[..., None, None, :, :] * tap(
            fine, y, x
        )
    near = neighbours(interpolation)
    return from_taps(
        [(patch[..., 2 * y : 2 * y + 3, 2 * x : 2 * x + 3, :, :] * tap(near, y, x)).sum(TAPS) for y, x in OFFSETS]
    )
