"""The lowest modes of a drum. This one is an L, whose first eigenvalue is 9.6397; any mask will do."""

import matplotlib.pyplot as plt
import numpy as np

from ugrid_core import Poisson, linear_system

y, x = np.mgrid[-1:1:401j, -1:1:401j]
system = linear_system(Poisson(boundary_mask=(x >= 0) & (y >= 0), spacing=2 / 400))
values, fields = system.modes(6)
print("eigenvalues", *(f"{-value:.2f}" for value in values))

figure, panels = plt.subplots(2, 3, figsize=(7, 5), layout="constrained")
for axes, value, field in zip(panels.flat, values, fields, strict=True):
    axes.imshow(np.ma.masked_where(~system.free, field), "coolwarm", vmin=-1, vmax=1)
    axes.set_title(f"λ = {-value:.2f}")
    axes.axis("off")
figure.savefig("drum_modes.png", dpi=100)
