"""Steady heat in a steel bracket with a copper insert: one end is held at 20 °C, and the other is heated."""

import matplotlib.pyplot as plt
import numpy as np

from ugrid_core import Poisson, solve

h = 0.25e-3  # metres
y, x = np.mgrid[0:242, 0:482] * h
air = (np.hypot(x - 0.03, y - 0.018) < 0.008) | (np.hypot(x - 0.09, y - 0.043) < 0.008)
air[[0, -1]] = air[:, -1] = True  # walls; the left edge stays fixed
copper = (np.abs(y - 0.03 + 0.3 * (x - 0.06)) < 0.005) & (np.abs(x - 0.06) < 0.045)
heating = np.zeros(x.shape)
heating[:, -1] = 50e3  # W/m² flowing in, which is κ ∂u/∂n

result = solve(
    Poisson(
        conductivity=np.where(copper, 400.0, 45.0),  # W/(m·K)
        wall_mask=air,
        wall_flux=heating,
        boundary_values=20.0,
        spacing=h,
        outputs=["solution", "flows"],
    )
)
print(result, f"\nheat in {result.flows['walls']:.1f} W/m, heat out {-result.flows['x-']:.1f} W/m")

figure, axes = plt.subplots(figsize=(7, 3.7), layout="constrained")
figure.colorbar(axes.contourf(x * 1e3, y * 1e3, result.masked(), 24, cmap="inferno"), label="°C")
axes.contour(x * 1e3, y * 1e3, copper, [0.5], colors="white", linewidths=1)
axes.set(aspect="equal", xlabel="mm", ylabel="mm", title="Steel with a copper insert (outlined)")
figure.savefig("two_materials.png", dpi=100)
