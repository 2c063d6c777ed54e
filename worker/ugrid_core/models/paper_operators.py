"""The paper's masked Jacobi smoothers and residual operators (its section 4.1), at spacing 1.

Tensors are [batch, rows, columns]. `interior` is the paper's 1 − M. Sources and coefficients are 0 outside it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ugrid_protocol.arrays import Array

from ..discretise.system import Operator, Term
from .convolution import masked_convolution

J = ((0.0, 0.25, 0.0), (0.25, 0.0, 0.25), (0.0, 0.25, 0.0))
L = ((0.0, 1.0, 0.0), (1.0, -4.0, 1.0), (0.0, 1.0, 0.0))
J_X = ((0.0, 0.0, 0.0), (0.5, 0.0, -0.5), (0.0, 0.0, 0.0))
J_Y = ((0.0, 0.5, 0.0), (0.0, 0.0, 0.0), (0.0, -0.5, 0.0))  # the paper's, flipped: here y grows with the row

COARSEST_CELL = 32  # five halvings


@dataclass
class PoissonOperators:
    """∇²u = f."""

    interior: Tensor
    sign = -1.0  # of this equation, against the form in discretise/equations.py

    @cached_property
    def masks(self) -> list[Tensor]:
        """The interior on each of the six levels, by injection."""
        return [self.interior[:, :: 2**level, :: 2**level].contiguous() for level in range(6)]

    @cached_property
    def _kernels(self) -> dict[object, Tensor]:
        return {kernel: self.interior.new_tensor(kernel) for kernel in (J, L, J_X, J_Y)}

    def convolve(self, u: Tensor, kernel: object) -> Tensor:
        return masked_convolution(u, self._kernels[kernel], self.interior)

    def jacobi(self, u: Tensor, f: Tensor) -> Tensor:
        """The smoother without its boundary term M·b."""
        return torch.add(self.convolve(u, J), f, alpha=-0.25)

    def residual(self, u: Tensor, f: Tensor) -> Tensor:
        return f - self.convolve(u, L)


@dataclass
class HelmholtzOperators(PoissonOperators):
    """∇²u + k²u = f."""

    k2: Tensor

    @cached_property
    def _gain(self) -> Tensor:
        return 4 / (4 - self.k2)

    def jacobi(self, u: Tensor, f: Tensor) -> Tensor:
        return super().jacobi(u, f) * self._gain

    def residual(self, u: Tensor, f: Tensor) -> Tensor:
        return super().residual(u, f) - self.k2 * u


@dataclass
class ConvectionOperators(PoissonOperators):
    """v·∇u − ∇²u + βu = f: the paper's equation divided by α."""

    beta: Tensor
    vy: Tensor
    vx: Tensor
    sign = 1.0

    @cached_property
    def _gain(self) -> Tensor:
        return 1 / (4 + self.beta)

    def _carried(self, u: Tensor, f: Tensor) -> Tensor:
        return f.addcmul(self.vx, self.convolve(u, J_X)).addcmul(self.vy, self.convolve(u, J_Y))

    def jacobi(self, u: Tensor, f: Tensor) -> Tensor:
        return torch.add(self._carried(u, f), self.convolve(u, J), alpha=4) * self._gain

    def residual(self, u: Tensor, f: Tensor) -> Tensor:
        return self._carried(u, f) + self.convolve(u, L) - self.beta * u


OPERATORS: dict[str, type[PoissonOperators]] = {
    "poisson": PoissonOperators,
    "helmholtz": HelmholtzOperators,
    "convection_diffusion": ConvectionOperators,
}


def embed(values: Array) -> Array:
    """Pads a grid with zeros (fixed nodes) until each side is a multiple of 32, plus one."""
    return np.pad(values.astype(np.float32), [(0, (1 - n) % COARSEST_CELL) for n in values.shape])


def link_weight(operator: Operator) -> float:
    """That of diffusion, which within the paper's scope is the same for every link."""
    first_free = np.array([operator.kind.argmax()])
    return float(operator.conductance[1].at(first_free)[0]) or 1.0


def paper_operators(equation: str, batch: list[Operator], device: str = "cpu") -> PoissonOperators:
    def stacked(terms: list[Term]) -> Tensor:
        fields = [
            embed(np.where(op.free, term.times(1 / link_weight(op)).dense(op.kind.shape), 0))
            for op, term in zip(batch, terms, strict=True)
        ]
        return torch.tensor(np.stack(fields), device=device)

    interior = torch.tensor(np.stack([embed(op.free) for op in batch]), device=device)
    if equation == "poisson":
        return PoissonOperators(interior)
    reaction = stacked([op.sink for op in batch])
    if equation == "helmholtz":
        return HelmholtzOperators(interior, -reaction)
    velocities = (stacked([op.carried[face].times(2) for op in batch]) for face in (0, 2))  # central: v/2h
    return ConvectionOperators(interior, reaction, *velocities)
