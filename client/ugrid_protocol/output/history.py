"""A run's probes and flows over time, as curves."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InvalidProblem
from ..outcome import Outcome

_MOST_NAMED = 10  # curves in a legend, which is as many as have colours of their own
_MOST_MARKED = 30  # times that each get a dot


def curves_of(result: Outcome) -> dict[str, dict[str, Array]]:
    """By the label of their axis, and then by their own. Snapshots stand in where there are no probes."""
    columns = result.history()
    values = {name: each for name, each in columns.items() if name.startswith("u(")}
    if not values and result.snapshots is not None:
        free = ~np.ma.getmaskarray(np.ma.array(result.snapshots[0], mask=result.wall_mask))
        ranges = [
            (each.max(initial=-np.inf, where=free), each.min(initial=np.inf, where=free)) for each in result.snapshots
        ]
        values = dict(zip(("greatest", "least"), np.transpose(ranges), strict=True))
    flows = {name.removeprefix("flow "): each for name, each in columns.items() if name.startswith("flow ")}
    flows = {name: each for name, each in flows.items() if (each.any() and name != "terminals") or name == "stored"}
    return {label: curves for label, curves in (("u", values), ("flow in", flows)) if curves}


def draw_history(result: Outcome, figure: Any, place: Any) -> None:
    """`place` is a cell of the figure's grid."""
    if not (groups := curves_of(result)):
        fix = "Solve again with probes, or with flows or snapshots among the outputs."
        raise InvalidProblem("outputs", "has nothing that is followed over time", fix)
    times, rows, axes = np.array(result.times), place.subgridspec(len(groups), 1), None
    for row, (label, curves) in enumerate(groups.items(), 1):
        axes = figure.add_subplot(rows[row - 1], sharex=axes, ylabel=label)
        for name, values in curves.items():
            style = {"color": "0.4", "linestyle": "--"} if name == "stored" else {}
            if label != "u" and not times[0] and len(times) > 2:  # at a sudden start, only the grid limits a flow
                values = np.append(np.nan, values[1:])
            axes.plot(times, values, marker="o" * (len(times) <= _MOST_MARKED), markersize=3, label=name, **style)
        if len(curves) <= _MOST_NAMED:
            axes.legend(fontsize="small")
        axes.grid(alpha=0.3)
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.tick_params(labelbottom=row == len(groups))
    assert axes
    spread = len(times) > 2 and times[0] > 0 and np.median(times) < times[-1] / 5  # as over several decades
    axes.set(xlabel="time" if result.converged else "time (the run ended early)", xscale="log" if spread else "linear")
