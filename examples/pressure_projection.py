"""Makes a uniform flow go round an obstacle, by taking away the gradient of a pressure: ∇²p = ∇·v."""

import matplotlib.pyplot as plt
import numpy as np

from ugrid_core import Poisson, solve

h = 1 / 200
y, x = np.mgrid[0:202, 0:402] * h
obstacle = ((x - 0.9) + 0.6 * (y - 0.5)) ** 2 / 0.3**2 + (y - 0.5) ** 2 / 0.16**2 < 1
solid = obstacle.copy()
solid[[0, -1]] = solid[:, [0, -1]] = True

# Velocities live on the faces between nodes, where the walls are too.
open_x, open_y = ~solid[:, 1:] & ~solid[:, :-1], ~solid[1:] & ~solid[:-1]
vx, vy = open_x * 1.0, open_y * 0.0
vx[1:-1, [0, -1]] = 1.0  # in at the left, out at the right


def divergence() -> np.ndarray:
    return np.pad(np.diff(vx, axis=1)[1:-1] + np.diff(vy, axis=0)[:, 1:-1], 1) / h


before = np.abs(divergence()).max()
result = solve(Poisson(rhs=divergence(), wall_mask=solid, spacing=h))
vx -= open_x * np.diff(result.solution, axis=1) / h
vy -= open_y * np.diff(result.solution, axis=0) / h
print(result, *result.warnings, f"largest divergence {before:.0e} → {np.abs(divergence()).max():.0e}", sep="\n")

figure, axes = plt.subplots(figsize=(7, 3.5), layout="constrained")
inside = np.s_[1:-1, 1:-1]
u, v = (vx[1:-1, 1:] + vx[1:-1, :-1]) / 2, (vy[1:, 1:-1] + vy[:-1, 1:-1]) / 2
speed = np.ma.array(np.hypot(u, v), mask=obstacle[inside])
figure.colorbar(axes.pcolormesh(x[inside], y[inside], speed, vmax=2.2), label="speed")
starts = [(0.01, height) for height in np.linspace(0.04, 0.96, 16)]
axes.streamplot(x[inside], y[inside], u, v, color="white", linewidth=0.7, start_points=starts, broken_streamlines=False)
axes.set(aspect="equal", title="Flow after projection")
figure.savefig("pressure_projection.png", dpi=100)
