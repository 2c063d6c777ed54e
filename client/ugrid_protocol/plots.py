"""Pictures of a result. Row 0 is on top, as in an image."""

from os import PathLike
from typing import Any

import numpy as np

from .errors import InvalidProblem, UGridError
from .result import PlotKind, Result

try:
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator
except ImportError as error:
    raise UGridError("Plots need matplotlib. Install ugrid-solver with its [plot] extra.") from error


def plot(result: Result, kind: PlotKind, path: str | PathLike[str] | None) -> Figure:
    """With a path, writes the picture. Without, makes a pyplot figure, for `plt.show()` or a notebook."""
    if path is not None:
        figure = draw(result, kind, Figure())
        figure.savefig(path, dpi=130)
        return figure
    from matplotlib import pyplot

    return draw(result, kind, pyplot.figure())


def draw(result: Result, kind: PlotKind, figure: Figure) -> Figure:
    panels = {
        "summary": [_solution, _residuals],
        "solution": [_solution],
        "residuals": [_residuals],
        "surface": [_surface],
    }
    if kind not in panels:
        raise InvalidProblem("kind", "is unknown", f"Use one of: {', '.join(panels)}.")
    figure.set_layout_engine("constrained")
    figure.set_size_inches((9.6, 4) if kind == "summary" else (6, 4.8))
    for index, panel in enumerate(panels[kind], 1):
        panel(
            result,
            figure.add_subplot(1, len(panels[kind]), index, projection="3d" if panel is _surface else None),
        )
    return figure


def _solution(result: Result, axes: Any) -> None:
    (rows, columns), (dy, dx) = result.shape, result.spacing
    extent = (-dx / 2, (columns - 0.5) * dx, (rows - 0.5) * dy, -dy / 2)
    aspect = "equal" if 0.1 < rows * dy / (columns * dx) < 10 else "auto"
    image = axes.imshow(result.solution, extent=extent, aspect=aspect)
    axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label="u")
    axes.set(title="Solution" if result.converged else "Not converged", xlabel="x", ylabel="y")


def _residuals(result: Result, axes: Any) -> None:
    history = np.array(result.residual_history)
    axes.plot(history, marker="o", markersize=4)
    if history.any():
        axes.set_yscale("log", nonpositive="mask")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(alpha=0.3)
    title = f"{result.method}: {result.stop_reason.replace('_', ' ')} after {result.iterations} iterations"
    axes.set(title=title, xlabel="iteration", ylabel="relative residual")


def _surface(result: Result, axes: Any) -> None:
    from matplotlib import colormaps
    from matplotlib.colors import LightSource

    rows, columns = (np.unique(np.linspace(0, n - 1, 220).round().astype(int)) for n in result.shape)
    x, y = np.meshgrid(columns * result.spacing[1], rows * result.spacing[0])
    z = result.solution[np.ix_(rows, columns)]
    relief = (z - z.min()) / (np.ptp(z) or 1) * len(rows) / 3
    colours = LightSource().shade(relief, colormaps["viridis"], blend_mode="soft", vmin=0, vmax=len(rows) / 3)
    axes.plot_surface(x, y, z, facecolors=colours, rstride=1, cstride=1, shade=False, linewidth=0, antialiased=False)
    axes.invert_yaxis()
    axes.view_init(elev=55, azim=-76)
    axes.set_box_aspect((1, float(np.clip(y.max() / x.max(), 0.2, 5)), 0.25))
    axes.zaxis.set_major_locator(MaxNLocator(3))
    axes.set(xlabel="x", ylabel="y", zlabel="u")
