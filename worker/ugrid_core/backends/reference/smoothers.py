"""The two smoothers."""

import torch
from torch import Tensor

from ..base import Level
from .stencils import apply, interpolate, reciprocal, restrict, tap


class _Smoother:
    def steps(self, level: Level) -> int:
        """Step 0 comes before the coarse correction, and the others after it."""
        return 2

    def smooth(self, level: Level, r: Tensor, step: int) -> Tensor:
        """S·r."""
        raise NotImplementedError

    def down(self, fine: Level, coarse: Level, r: Tensor) -> tuple[Tensor, Tensor]:
        e = self.smooth(fine, r, 0)
        return e, restrict(coarse.restriction, r - apply(fine.stencil, e))

    def up(self, fine: Level, coarse: Level, r: Tensor, e: Tensor, coarse_e: Tensor) -> Tensor:
        e = e + interpolate(coarse.interpolation, coarse_e, fine.shape)
        for step in range(1, self.steps(fine)):
            e = e + self.smooth(fine, r - apply(fine.stencil, e), step)
        return e


class Learned(_Smoother):
    """S = D⁻¹(K∘A)D⁻¹: a learned 3×3 convolution K, each tap gated by the operator's own coupling.

    The gate is the mask (no coupling reaches a fixed node or crosses a wall) and follows materials and flow.
    K depends on a node's place in its 2×2 cell, so it can also learn an order, as red-black relaxation has.
    """

    def __init__(self, kernels: list[Tensor]) -> None:
        self.kernels = kernels

    def _of(self, level: Level) -> Tensor:
        return self.kernels[min(level.depth, len(self.kernels) - 1)]

    def steps(self, level: Level) -> int:
        return len(self._of(level))

    def smooth(self, level: Level, r: Tensor, step: int) -> Tensor:
        cell = self._of(level)[step].permute(2, 3, 0, 1)
        kernel = cell.repeat(1, 1, *level.coarse_shape)[..., : level.shape[0], : level.shape[1]]
        inverse = reciprocal(tap(level.stencil, 1, 1))
        return inverse * apply(kernel * level.stencil, inverse * r)


class Lines(_Smoother):
    """Solves odd rows exactly, then even rows, odd columns and even columns."""

    def smooth(self, level: Level, r: Tensor, step: int) -> Tensor:
        e = torch.zeros_like(r)
        turned = level.stencil.transpose(-4, -3).mT
        for a, rhs, view in ((level.stencil, r, e), (turned, r.mT, e.mT)):
            for parity in (1, 0):
                left = (rhs - apply(a, view))[..., parity::2, :]
                view[..., parity::2, :] += _solve_rows(a[..., parity::2, :], left)
        return e


def _solve_rows(a: Tensor, r: Tensor) -> Tensor:
    """Thomas's algorithm on every row at once."""
    ratio = value = torch.zeros_like(r[..., 0])
    forward = []
    for west, centre, east, rhs in zip(*(v.unbind(-1) for v in (*a[..., 1, :, :, :].unbind(-3), r)), strict=True):
        inverse = reciprocal(centre - west * ratio)
        ratio, value = east * inverse, (rhs - west * value) * inverse
        forward.append((ratio, value))
    solution = [torch.zeros_like(value)]
    for ratio, value in reversed(forward):
        solution.append(value - ratio * solution[-1])
    return torch.stack(solution[:0:-1], -1)
