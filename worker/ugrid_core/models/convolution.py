"""mask · (x ∗ kernel) for one channel, with gradients.

torch's CPU convolution is built for many channels and is over ten times slower than a plain loop on one,
which would put training the paper's network out of reach without a GPU.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import conv2d

from ugrid_protocol.arrays import Array

from . import convolve


def masked_convolution(x: Tensor, kernel: Tensor, mask: Tensor) -> Tensor:
    """x and mask are [batch, rows, columns]. The mask must be 0 on the outer ring; so must x, for gradients."""
    if x.device.type == "cpu" and x.dtype == torch.float32 and x.numel() >= 2 * x.shape[-1] + 18:
        result: Tensor = _OnCpu.apply(x.contiguous(), kernel.contiguous(), mask)
        return result
    return mask * conv2d(x[:, None], kernel[None, None].to(x), padding=1)[:, 0]


def _flat(x: Tensor) -> Array:
    return x.detach().numpy().reshape(1, -1)


def _output(like: Tensor) -> Array:
    out, margin = np.empty((1, like.numel()), np.float32), like.shape[-1] + 1
    out[0, :margin] = out[0, -margin:] = 0
    return out


class _OnCpu(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, x: Tensor, kernel: Tensor, mask: Tensor) -> Tensor:
        context.save_for_backward(x, kernel, mask)
        convolve.forward(_flat(x), kernel.detach().numpy(), _flat(mask), x.shape[-1], out := _output(x))
        return torch.from_numpy(out.reshape(x.shape))

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, Tensor, None]:
        x, kernel, mask = context.saved_tensors
        flipped = kernel.detach().numpy()[::-1, ::-1].copy()
        of_x, of_flipped = _output(x), np.empty_like(flipped)
        convolve.backward(_flat(gradient.contiguous()), flipped, _flat(mask), _flat(x), x.shape[-1], of_x, of_flipped)
        return torch.from_numpy(of_x.reshape(x.shape)), torch.from_numpy(of_flipped[::-1, ::-1].copy()), None
