"""mask · (x ∗ kernel) for one channel, with gradients.

torch's CPU convolution is built for many channels and is over ten times slower than a plain loop on one,
which would put training the paper's network out of reach without a GPU.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import conv2d

from ..backends.cpu import convolve as kernels


def masked_convolution(x: Tensor, kernel: Tensor, mask: Tensor) -> Tensor:
    """x and mask are [batch, rows, columns]. The mask must be 0 on the outer ring."""
    if x.device.type == "cpu" and x.dtype == torch.float32:
        result: Tensor = _OnCpu.apply(x.contiguous(), kernel.contiguous(), mask)
        return result
    return mask * conv2d(x[:, None], kernel[None, None].to(x), padding=1)[:, 0]


class _OnCpu(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, x: Tensor, kernel: Tensor, mask: Tensor) -> Tensor:
        context.save_for_backward(x if kernel.requires_grad else None, kernel, mask)
        out = np.empty(x.shape, np.float32)
        kernels.forward(x.detach().numpy(), kernel.detach().numpy(), mask.numpy(), out)
        return torch.from_numpy(out)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, Tensor | None, None]:  # type: ignore[override]
        x, kernel, mask = (None if saved is None else saved.detach().numpy() for saved in context.saved_tensors)
        incoming = gradient.contiguous().numpy()
        of_x, of_kernel = np.empty_like(incoming), np.zeros((3, 3), np.float32)
        kernels.backward(incoming, kernel, mask, incoming[:0] if x is None else x, of_x, of_kernel)
        return torch.from_numpy(of_x), None if x is None else torch.from_numpy(of_kernel), None
