"""The networks that the paper compares itself with. Each is called as PaperUGrid is."""

import torch
from torch import Tensor, nn
from torch.nn.functional import interpolate, max_pool2d

from ugrid_core.models.paper import PaperUGrid
from ugrid_core.models.paper_operators import PoissonOperators


class Hsieh(nn.Module):
    """Hsieh et al., "Learning Neural PDE Solvers with Convergence Guarantees", ICLR 2019, as the UGrid paper
    describes it: a Jacobi step, plus a linear U-Net applied to that step's change. The U-Net here is UGrid's
    submodule, so only the iteration around it differs.
    """

    def __init__(self, inner: PaperUGrid) -> None:
        super().__init__()
        self.inner = inner

    def forward(self, operators: PoissonOperators, u: Tensor, f: Tensor, b: Tensor | None = None) -> Tensor:
        stepped = operators.jacobi(u, f) if b is None else operators.jacobi(u, f) + b
        # The change is −r/4, so this factor starts the submodule where UGrid's starts.
        return stepped + self.inner.submodule(-4 * (stepped - u), operators.masks)


class UNet(nn.Module):
    """A plain U-Net of six levels, with biases and ReLU, that regresses the next u from u, the mask and f."""

    def __init__(self, width: int = 8) -> None:
        super().__init__()

        def block(inputs: int) -> nn.Module:
            return nn.Sequential(
                nn.Conv2d(inputs, width, 3, padding=1),
                nn.ReLU(),
                nn.Conv2d(width, width, 3, padding=1),
                nn.ReLU(),
            )

        self.down = nn.ModuleList(block(width if level else 3) for level in range(6))
        self.up = nn.ModuleList(block(2 * width) for _ in range(5))
        self.out = nn.Conv2d(width, 1, 1)

    def forward(self, operators: PoissonOperators, u: Tensor, f: Tensor, b: Tensor) -> Tensor:
        skips = [self.down[0](torch.stack([u, operators.interior, f], 1).contiguous(memory_format=torch.channels_last))]
        for block in self.down[1:]:
            skips.append(block(max_pool2d(skips[-1], 2)))
        x = skips.pop()
        for block in self.up:
            skip = skips.pop()
            x = block(torch.cat([interpolate(x, skip.shape[-2:]), skip], 1))
        return self.out(x)[:, 0] * operators.interior + b
