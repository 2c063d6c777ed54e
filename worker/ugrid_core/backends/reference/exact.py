"""The coarsest level."""

import numpy as np
import torch
from torch import Tensor

from ...levels.factorise import Finish
from .stencils import TAPS, neighbours
from .transfer import upload

# Inverting so many nodes takes 0.3 GFLOP in float64, which is a millisecond even on a card that is slow at it.
LARGEST_DENSE = 512


class DenseInverse:
    """Solves with one matrix product on the device. A singular level shows as a non-finite residual."""

    def __init__(self, stencil: Tensor) -> None:
        *batch, _, _, rows, columns = stencil.shape
        size = rows * columns
        number = torch.arange(size, device=stencil.device).reshape(rows, columns)
        entries = stencil.double().reshape(*batch, 9, size).mT
        matrix = entries.new_zeros(*batch, size, size)
        matrix.scatter_add_(-1, neighbours(number).reshape(9, size).mT.expand_as(entries), entries)
        idle = torch.diag_embed((stencil == 0).all(TAPS).flatten(-2).double())
        self.inverse = torch.linalg.inv_ex(matrix + idle).inverse - idle
        self.nbytes = self.inverse.nbytes

    def __call__(self, r: Tensor) -> Tensor:
        return (self.inverse @ r.flatten(-2).double()[..., None]).reshape(r.shape).to(r.dtype)


class HostFactors:
    """A level too large for a dense inverse. Each solve moves its two vectors to the host and back."""

    def __init__(self, stencil: Tensor, finish: Finish) -> None:
        self.factors = finish(stencil.cpu().numpy())
        self.nbytes = self.factors.nbytes

    def __call__(self, r: Tensor) -> Tensor:
        e = np.zeros(r.shape)
        self.factors.solve(r.cpu().numpy(), e)
        return upload(e, r.device).to(r.dtype)
