"""The default model as a torch module.

A U of linear, bias-free 3×3 convolutions, like the paper's, on levels built from the operator. The smoother is
backends/reference/smoothers.py, the levels are backends/reference/levels.py and the U is multigrid.cycle.
"""

import torch
from torch import Tensor, nn

from ugrid_protocol.arrays import Array

from ..backends.reference.smoothers import Learned
from ..levels.multigrid import Levels, cycle
from . import taps


class UGrid(nn.Module):
    def __init__(self, weights: Array | None = None) -> None:
        super().__init__()
        self.weights = nn.Parameter(torch.tensor(taps.untrained() if weights is None else weights))

    def forward(self, hierarchy: Levels, r: Tensor) -> Tensor:
        """The correction for a residual. Both may have leading batch dimensions."""
        smoother = Learned(taps.expand(self.weights.to(r.dtype)))
        correction: Tensor = cycle(hierarchy.levels, smoother, hierarchy.exact, r)
        return correction
