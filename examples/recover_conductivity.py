"""Finds a hidden κ from 300 scattered readings in each of four experiments."""

import matplotlib.pyplot as plt
import torch
from torch.nn.functional import interpolate

from ugrid_core.autograd import solve

n = 97
y, x = torch.meshgrid(*[torch.linspace(0, 1, n, dtype=torch.float64)] * 2, indexing="ij")
hidden = 1.5 * torch.exp(-((x - 0.3) ** 2 + (y - 0.35) ** 2) / 0.02) - torch.exp(
    -((x - 0.7) ** 2 + (y - 0.65) ** 2) / 0.03
)
probes = torch.randperm(n * n, generator=torch.Generator().manual_seed(0))[:300]
edges = torch.stack([x, y, x * y, x * x - y * y])  # a batch: one set of boundary values for each experiment


def readings(log_kappa: torch.Tensor) -> torch.Tensor:
    u = solve("poisson", conductivity=log_kappa.exp(), boundary_values=edges, spacing=1 / (n - 1))
    return u.flatten(1)[:, probes]


def spread(knots: torch.Tensor) -> torch.Tensor:
    return interpolate(knots, (n, n), mode="bicubic", align_corners=True)[0, 0]


def misfit() -> torch.Tensor:
    optimiser.zero_grad()
    (loss := 1e4 * (readings(spread(knots)) - measured).square().mean() + 1e-4 * knots.square().mean()).backward()
    return loss


measured, knots = readings(hidden), torch.zeros(1, 1, 14, 14, dtype=torch.float64, requires_grad=True)
optimiser = torch.optim.LBFGS([knots], max_iter=60, line_search_fn="strong_wolfe")
optimiser.step(misfit)
found = spread(knots).detach()
print(f"log κ is recovered to {(found - hidden).norm() / hidden.norm():.0%}")

figure, panels = plt.subplots(1, 2, figsize=(8, 3.7), layout="constrained")
for axes, values, title in zip(panels, (hidden, found), ("Hidden, with the probes", "Recovered"), strict=True):
    image = axes.imshow(values, "RdBu_r", vmin=-1.5, vmax=1.5)
    axes.set(title=title, xticks=[], yticks=[])
panels[0].scatter(probes % n, probes // n, 2, "black")
figure.colorbar(image, label="log κ")
figure.savefig("recover_conductivity.png", dpi=100)
