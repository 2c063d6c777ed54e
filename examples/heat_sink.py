"""Where should a limited amount of metal go, so that a plate that is heated all over stays coolest?"""

import matplotlib.pyplot as plt
import torch
from torch.nn.functional import avg_pool2d

from ugrid_core.autograd import solve

n, share = 160, 0.25
sink = torch.zeros(n, n, dtype=torch.bool)
sink[-1, n * 7 // 16 : n * 9 // 16] = True
design = torch.zeros(1, n, n, dtype=torch.float64, requires_grad=True)
optimiser, history = torch.optim.Adam([design], lr=0.3), []
for _ in range(120):
    metal = torch.sigmoid(avg_pool2d(design, 3, 1, 1, count_include_pad=False)[0] - 1.1)
    metal = metal * (share / metal.mean()).clamp(max=1)
    kappa = 1 + 299 * metal**3  # the power makes half-metal a poor bargain
    u = solve("poisson", source=1.0, conductivity=kappa, boundary_mask=sink, sides={"*": "insulated"}, spacing=1 / n)
    optimiser.zero_grad()
    u.mean().log().backward()
    optimiser.step()
    history.append(u.mean().item())
print(f"with {metal.mean():.0%} metal, the plate is {history[0] / history[-1]:.1f} times cooler than at the start")

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.7), layout="constrained")
left.imshow(metal.detach(), "Greys")
figure.colorbar(right.imshow(u.detach(), "inferno"), label="rise over the sink")
left.set(title="Metal, with the sink at the bottom", xticks=[], yticks=[])
right.set(title="Temperature", xticks=[], yticks=[])
figure.savefig("heat_sink.png", dpi=100)
