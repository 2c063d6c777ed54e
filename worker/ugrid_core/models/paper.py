"""UGrid as published: Han, Hou and Qin, "UGrid: An Efficient-And-Rigorous Neural Multigrid Solver for
Linear PDEs", ICML 2024. One channel, six levels, four bias-free 3×3 convolutions on each: 216 weights.
"""

from functools import cache

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from ugrid_protocol.arrays import Array

from ..backends.base import Backend, Corrector, Level, Vector
from ..discretise.system import System
from .convolution import masked_convolution
from .files import SHAPES, Model
from .paper_operators import PoissonOperators, link_weight, paper_operators

BILINEAR = torch.tensor([[0.25, 0.5, 0.25], [0.5, 1.0, 0.5], [0.25, 0.5, 0.25]], device="cpu")


class PaperUGrid(nn.Module):
    def __init__(self, weights: Array | None = None, sign: float = -1.0) -> None:
        super().__init__()
        self.weights = nn.Parameter(
            additive_multigrid(sign) if weights is None else torch.tensor(weights, device="cpu")
        )

    def forward(self, operators: PoissonOperators, u: Tensor, f: Tensor, b: Tensor | None = None) -> Tensor:
        """One iteration (the paper's section 4.2). `b` is M·b, the boundary values; None stands for 0."""

        def smooth(u: Tensor) -> Tensor:
            return operators.jacobi(u, f) if b is None else operators.jacobi(u, f) + b

        u = smooth(smooth(u))
        u = u + self.submodule(operators.residual(u, f), operators.masks)
        return smooth(smooth(u))

    def submodule(self, x: Tensor, masks: list[Tensor], level: int = 0) -> Tensor:
        """The recursive U: convolve twice, add what the coarser submodule makes of that, convolve twice."""
        kernels, mask = self.weights[level], masks[level]
        x = masked_convolution(masked_convolution(x, kernels[0], mask), kernels[1], mask)
        if level + 1 < len(self.weights):
            x = x + upsample(self.submodule(x[:, ::2, ::2], masks, level + 1), mask)
        return masked_convolution(masked_convolution(x, kernels[2], mask), kernels[3], mask)


@cache
def _bilinear(device: torch.device, dtype: torch.dtype) -> Tensor:
    """Kept, as a copy to a GPU waits for it."""
    return BILINEAR.to(device, dtype)


def upsample(coarse: Tensor, mask: Tensor) -> Tensor:
    """Bilinear interpolation, masked."""
    spread = torch.zeros_like(mask)
    spread[:, ::2, ::2] = coarse
    return masked_convolution(spread, _bilinear(mask.device, mask.dtype), mask)


def additive_multigrid(sign: float) -> Tensor:
    """Starting weights: full weighting on the way down, and a cautious gain on each level.

    From torch's default initialisation, 24 small kernels in a row leave the deep levels almost no gradient,
    which the paper's 1.2 million steps can afford and a short run cannot.
    """
    weights = torch.zeros(SHAPES["ugrid-paper"], device="cpu")
    weights[:, :, 1, 1] = 1.0
    weights[:, 1] = BILINEAR / 4
    weights[1:] *= 3.6**0.25
    weights[0] *= 0.15**0.25
    weights[0, 0] *= sign
    return weights


def paper_corrector(backend: Backend, level: Level, system: System, model: Model) -> Corrector:
    """The iteration as a correction to u.

    It is affine and leaves the solution fixed, so running it from 0 on A·e = r gives exactly the change it
    would make to u. That lets u and r stay in float64 around a float32 network.
    """
    network = PaperUGrid(model.weights).to(backend.device).requires_grad_(False)
    operators = paper_operators(model.equation, [system.operator], backend.device)
    (rows, columns), (_, height, width) = level.shape, operators.interior.shape
    unit = operators.sign / link_weight(system.operator)

    def correct(r: Vector) -> Vector:
        inside = torch.as_tensor(backend.dense(level, r), device=backend.device)
        f = pad(inside * unit, (1, width - columns - 1, 1, height - rows - 1))[None]
        e = network(operators, torch.zeros_like(f), f)
        return backend.vector(level, e[0, 1 : rows + 1, 1 : columns + 1])

    return correct
