"""3×3 stencils that differ from node to node."""

import torch
from torch import Tensor
from torch.nn.functional import fold, pad

TAPS = (-4, -3)
OFFSETS = [(y, x) for y in range(3) for x in range(3)]


def tap(stencil: Tensor, y: int, x: int) -> Tensor:
    return stencil[..., y, x, :, :]


def from_taps(taps: list[Tensor]) -> Tensor:
    """A stencil from its nine taps, in row-major order."""
    return torch.stack(taps, -3).unflatten(-3, (3, 3))


def reciprocal(d: Tensor) -> Tensor:
    """1/d, and 0 at nodes that take no part."""
    return torch.where(d != 0, 1 / d, 0)


def neighbours(v: Tensor) -> Tensor:
    """[..., y, x, i, j] = v[..., i + y − 1, j + x − 1], and 0 outside."""
    rows, columns = v.shape[-2:]
    return pad(v, (1, 1, 1, 1)).unfold(-2, rows, 1).unfold(-2, columns, 1)


def around_coarse(v: Tensor) -> Tensor:
    """[..., y, x, I, J] = v[..., 2I + y, 2J + x]: the fine values around each coarse node."""
    rows, columns = v.shape[-2:]
    padded = pad(v, (0, 1 + columns % 2, 0, 1 + rows % 2))
    return padded.unfold(-2, 3, 2).unfold(-2, 3, 2).movedim((-2, -1), TAPS)


def apply(stencil: Tensor, v: Tensor) -> Tensor:
    return (stencil * neighbours(v)).sum(TAPS)


def transpose(stencil: Tensor) -> Tensor:
    near = neighbours(stencil)
    return from_taps([tap(tap(near, y, x), 2 - y, 2 - x) for y, x in OFFSETS])


def restrict(weights: Tensor, v: Tensor) -> Tensor:
    return (weights * around_coarse(v)).sum(TAPS)


def interpolate(weights: Tensor, v: Tensor, shape: tuple[int, int]) -> Tensor:
    """The transpose of `restrict`."""
    rows, columns = v.shape[-2:]
    size = (2 * rows + 1, 2 * columns + 1)
    patches = (weights * v[..., None, None, :, :]).reshape(-1, 9, rows * columns)
    return fold(patches, size, 3, stride=2).reshape(*v.shape[:-2], *size)[..., : shape[0], : shape[1]]
