"""The lowest modes of a drum. This one is an L, whose first eigenvalue is 9.6397; any mask will do."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.sparse.linalg import eigsh

from ugrid_core import Poisson, linear_system

y, x = np.mgrid[-1:1:401j, -1:1:401j]
system = linear_system(Poisson(boundary_mask=(x >= 0) & (y >= 0), spacing=2 / 400))
values, vectors = eigsh(system.matrix, 6, sigma=0, OPinv=system.inverse, tol=1e-6)
print("eigenvalues", *(f"{-value:.2f}" for value in values[::-1]))

figure, panels = plt.subplots(2, 3, figsize=(7, 5), layout="constrained")
for axes, value, vector in zip(panels.flat, values[::-1], vectors.T[::-1], strict=True):
    mode = np.ma.masked_all(x.shape)
    mode[system.free] = vector / np.abs(vector).max()
    axes.imshow(mode, "coolwarm", vmin=-1, vmax=1)
    axes.set_title(f"λ = {-value:.2f}")
    axes.axis("off")
figure.savefig("drum_modes.png", dpi=100)
