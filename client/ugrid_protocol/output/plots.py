"""Figures of a result. Row 0 is on top, as in an image, and walls are grey."""

from collections.abc import Callable
from os import PathLike
from typing import Any, NamedTuple, get_args

import numpy as np

from ..arrays import Array
from ..errors import InvalidProblem, missing_extra
from ..grid import along, axis_names
from ..outcome import Outcome
from . import PlotKind
from .history import curves_of, draw_history
from .pictures import WALL_GREY, value_range

try:
    from matplotlib import colormaps
    from matplotlib.colors import LightSource, LogNorm, to_rgba
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator
except ImportError as error:
    raise missing_extra("matplotlib", "plot", "A plot") from error

_COLOURS = colormaps["viridis"].with_extremes(bad=WALL_GREY)
_LEAST_DENSITY = 1e-4  # of the largest, down to which the colours go


class _Plane(NamedTuple):
    """A 2D result, or the slice through the middle of a volume that lies across the axis `cut`."""

    result: Outcome
    cut: int | None

    def of(self, values: Array) -> Array:
        return values if self.cut is None else values[along(self.cut, self.result.shape[self.cut] // 2)]

    def rows_and_columns(self, per_axis: Any) -> list[Any]:
        return [item for axis, item in enumerate(per_axis) if axis != self.cut]

    @property
    def title(self) -> str:
        result, cut = self
        facts = [f"t = {result.times[-1]:.6g}"] if result.times and result.converged else []
        if cut is not None:
            facts.append(f"{'zyx'[cut]} = {result.coordinates()[cut][result.shape[cut] // 2]:g}")
        if not result.converged:
            facts.append("not converged" if facts else "Not converged")
        return ", ".join(facts) or "Solution"


def plot(result: Outcome, kind: PlotKind, path: str | PathLike[str] | None) -> Figure:
    """With a path, writes the picture. Without, makes a pyplot figure, for `plt.show()` or a notebook."""
    if path is not None:
        figure = draw(result, kind, Figure())
        figure.savefig(path, dpi=130)
        return figure
    from matplotlib import pyplot

    return draw(result, kind, pyplot.figure())


def draw(result: Outcome, kind: PlotKind, figure: Figure) -> Figure:
    if kind not in (kinds := get_args(PlotKind)):
        raise InvalidProblem("kind", "is unknown", f"Use one of: {', '.join(kinds)}.")
    figure.set_layout_engine("constrained")
    figure.set_size_inches(6, 4.8)
    if kind == "residuals":
        _residuals(result, figure.add_subplot())
    elif kind == "history":
        draw_history(result, figure, figure.add_gridspec()[0])
    elif result.permeability and kind in ("summary", "density") and result.face_flux_x is not None:
        _flow(result, figure, with_pressure=kind == "summary" and result.solution is not None)
    elif kind == "density":
        _density(result, figure)
    elif kind == "surface":
        _surface(result, figure.add_subplot(projection="3d"))
    else:
        count = (
            len(
                draw_planes(
                    result, kind, figure, value_range(result.masked()), "pressure" if result.permeability else "u"
                )
            )
            + 1
        )
        if kind == "summary" and result.times and curves_of(result):
            draw_history(result, figure, figure.axes[0].get_gridspec()[-1])  # type: ignore[index]
        elif kind == "summary":
            _residuals(result, figure.add_subplot(1, count, count))
    return figure


def draw_planes(
    result: Outcome, kind: str, figure: Figure, limits: tuple[float, float], label: str = "u"
) -> list[tuple[_Plane, Any]]:
    """Returns each plane with its image. A summary leaves room for one more."""
    planes = [_Plane(result, cut) for cut in (range(3) if len(result.shape) == 3 else [None])]
    count, images = len(planes) + (kind == "summary"), []
    if count > 1:
        figure.set_size_inches((9.6, 4) if count == 2 else (3.6 * count + 0.8, 3.6))
    for index, plane in enumerate(planes, 1):
        images.append(_solution(plane, axes := figure.add_subplot(1, count, index), limits))
        _OVERLAYS[kind](plane, axes)
    bar = figure.colorbar(images[-1], cax=axes.inset_axes((1.03, 0, 0.04, 1)), label=label)
    bar.formatter.set_useOffset(False)  # type: ignore[attr-defined]
    return list(zip(planes, images, strict=True))


def _flow(result: Outcome, figure: Figure, with_pressure: bool) -> None:
    """The speed of a Stokes flow, and its pressure below or beside that."""
    speed = np.hypot.reduce([result.centred(name) for name in axis_names(len(result.shape))], axis=0)
    shown = {"speed": result.model_copy(update={"solution": speed})} | ({"pressure": result} if with_pressure else {})
    cuts, is_volume = range(3) if len(result.shape) == 3 else [None], len(result.shape) == 3
    rows, columns = (len(shown), 3) if is_volume else (1, len(shown))
    figure.set_size_inches((3.6 if is_volume else 4.8) * columns + 0.8, (3.4 if is_volume else 4.2) * rows)
    places = iter(figure.subplots(rows, columns, squeeze=False).flat)
    for label, each in shown.items():
        for cut, axes in zip(cuts, places, strict=False):
            image = _solution(plane := _Plane(each, cut), axes, value_range(each.masked()))
            axes.set_title(plane.title.replace("Solution", label.capitalize()))
        figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label=label)


def _density(result: Outcome, figure: Figure) -> None:
    """The size of the flux. It is sharply peaked at points and corners, so the scale is logarithmic."""
    sizes = np.hypot.reduce([result.centred(name) for name in axis_names(len(result.shape))], axis=0)
    high = sizes.max() or 1.0
    low = np.clip(np.quantile(sizes[sizes > 0], 0.02) if sizes.any() else 0, high * _LEAST_DENSITY, high / 2)
    shown = result.model_copy(update={"solution": np.maximum(sizes, low)})
    for plane, image in draw_planes(shown, "solution", figure, (low, high), "size of the flux"):
        image.set(norm=LogNorm(low, high), cmap=colormaps["inferno"].with_extremes(bad=WALL_GREY))
        image.axes.set_title(
            plane.title.replace("Solution", "Density of the current" if sizes.any() else "Nothing flows")
        )


def _solution(plane: _Plane, axes: Any, limits: tuple[float, float]) -> Any:
    result = plane.result
    (y, x), (dy, dx) = plane.rows_and_columns(result.coordinates()), plane.rows_and_columns(result.spacing)
    extent = (x[0] - dx / 2, x[-1] + dx / 2, y[-1] + dy / 2, y[0] - dy / 2)
    aspect = "equal" if 0.1 < y.size * dy / (x.size * dx) < 10 else "auto"
    down, across = plane.rows_and_columns(axis_names(len(result.shape)))
    axes.set(title=plane.title, xlabel=across, ylabel=down)
    image = axes.imshow(plane.of(result.masked()), _COLOURS, extent=extent, aspect=aspect)
    image.set_clim(limits)
    axes.autoscale(False)
    return image


def _contours(plane: _Plane, axes: Any) -> None:
    values, (y, x) = plane.of(plane.result.masked()), plane.rows_and_columns(plane.result.coordinates())
    if min(values.shape) > 1 and np.ptp(value_range(values)):
        lines = axes.contour(x, y, values, 10, colors="white", linewidths=0.7, negative_linestyles="solid")
        axes.clabel(lines, fontsize=7)


def _flux_lines(plane: _Plane, axes: Any) -> None:
    result = plane.result
    y, x = plane.rows_and_columns(result.coordinates())
    walls = np.ma.getmaskarray(plane.of(result.masked()))
    names = plane.rows_and_columns(axis_names(len(result.shape)))
    down, across = (np.ma.array(plane.of(result.centred(name)), mask=walls) for name in names)
    speed = np.ma.filled(np.hypot(down, across), 0)
    if min(walls.shape) > 1 and (usual := np.quantile(speed, 0.95) or speed.max()):
        width = 0.2 + 1.1 * np.minimum(speed / usual, 1)
        axes.streamplot(x, y, across / usual, down / usual, color="white", linewidth=width, arrowsize=0.7)


_OVERLAYS: dict[str, Callable[[_Plane, Any], None]] = {
    "summary": lambda plane, axes: None,
    "solution": lambda plane, axes: None,
    "contours": _contours,
    "flux": _flux_lines,
}


def _residuals(result: Outcome, axes: Any) -> None:
    history = np.array(result.residual_history)
    axes.plot(history, marker="o", markersize=4)
    if history.any():
        axes.set_yscale("log", nonpositive="mask")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(alpha=0.3)
    ending = f"{result.stop_reason.replace('_', ' ')} after {result.iterations} iterations"
    axes.set(xlabel="iteration", ylabel="relative residual")
    axes.set_title(f"{result.method}: {ending}", fontsize="large" if len(result.shape) == 2 else "medium")


def _surface(result: Outcome, axes: Any) -> None:
    if len(result.shape) == 3 or min(result.shape) < 2:
        raise InvalidProblem("kind", "surface needs a 2D grid of two rows and columns or more", "Use solution.")
    rows, columns = (np.unique(np.linspace(0, n - 1, 220).round().astype(int)) for n in result.shape)
    x, y = np.meshgrid(result.coordinates()[1][columns], result.coordinates()[0][rows])
    values = result.masked()[np.ix_(rows, columns)]
    low, high = value_range(values)
    z = values.filled(low)
    relief = (z - low) / (high - low or 1) * len(rows) / 3
    colours = LightSource().shade(relief, _COLOURS, blend_mode="soft", vmin=0, vmax=len(rows) / 3)
    colours[np.ma.getmaskarray(values)] = to_rgba(WALL_GREY)
    axes.plot_surface(x, y, z, facecolors=colours, rstride=1, cstride=1, shade=False, linewidth=0, antialiased=False)
    axes.invert_yaxis()
    axes.view_init(elev=55, azim=-76)
    axes.set_box_aspect((1, float(np.clip(y.max() / x.max(), 0.2, 5)), 0.25))
    axes.zaxis.set_major_locator(MaxNLocator(3))
    axes.set(xlabel="x", ylabel="y", zlabel="u")
