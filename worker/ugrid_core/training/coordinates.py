"""Coordinates in which the paper's 216 weights train in minutes.

In the raw weights, the strength of the coarsest correction is a product of 24 kernel sums, so any step large
enough to reshape a kernel upsets it. Here each kernel is symmetric and has a shape whose sum is 1, and each
level has one gain. The result is an ordinary set of the paper's weights.
"""

import torch
from torch import Tensor, nn

_CENTRE = torch.tensor([[0.0, 0, 0], [0, 1, 0], [0, 0, 0]])
_EDGES = torch.tensor([[0.0, 1, 0], [1, -4, 1], [0, 1, 0]])
_CORNERS = torch.tensor([[1.0, -2, 1], [-2, 4, -2], [1, -2, 1]])  # no second derivative, so apart from _EDGES
_SHAPE_UNIT = 0.5


class GainsAndShapes(nn.Module):
    """Coordinates [level, 9]: two shape numbers for each of four kernels, and the log of the gain so far."""

    def __init__(self, sign: float) -> None:
        super().__init__()
        self.register_buffer("basis", torch.stack([_EDGES, _CORNERS]) * _SHAPE_UNIT)
        self.register_buffer("centre", _CENTRE)
        signs = torch.ones(6, 4, 1, 1)
        signs[0, 0] = sign
        self.register_buffer("signs", signs)

    def forward(self, coordinates: Tensor) -> Tensor:
        shapes = torch.tensordot(coordinates[:, :8].reshape(-1, 4, 2), self.get_buffer("basis"), 1)
        gains = coordinates[:, 8].diff(prepend=coordinates.new_zeros(1)).div(4).exp()
        return (self.get_buffer("centre") + shapes) * gains[:, None, None, None] * self.get_buffer("signs")

    def right_inverse(self, weights: Tensor) -> Tensor:
        sums = weights.sum((-2, -1))
        corners, edges = weights[..., 0, 0] / sums, weights[..., 0, 1] / sums
        shapes = torch.stack([edges + 2 * corners, corners], -1).flatten(1) / _SHAPE_UNIT
        return torch.cat([shapes, sums.abs().log().sum(1).cumsum(0)[:, None]], 1)
