"""The effective conductivity of a medium whose contrast is more than float64 can resolve.

The figure is set by the critical κ: the largest for which the cells that conduct at least that well still join the two
sides (Ambegaokar, Halperin and Langer's critical path). Cells that conduct far better are as good as perfect
conductors, and those that conduct far worse as good as insulators. So κ is clipped to a window around the critical one.

The figure's logarithmic derivative by the κ of some cells is the share of the energy that they dissipate. That share,
for the clipped cells, therefore says how far the clipping has moved it, and is added to its error.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from typing import Any

import numpy as np

from ugrid_protocol import Problem, Result
from ugrid_protocol.arrays import Array, FieldValue
from ugrid_protocol.grid import along
from ugrid_protocol.materials import conductivity_of
from ugrid_protocol.nodes import conductivity_keys

from .discretise import Discrete, discretise
from .discretise.conduction import Conduction
from .discretise.flux import Flux
from .discretise.traits import RESOLVED_CONTRAST
from .interrupts import look_up
from .iteration.tolerances import DEFAULT_TRANSPORT_TOLERANCE
from .report.transport import mean_conductivity

_ITERATION_SHARE = 0.25  # of the tolerance. The iteration's error can show a second time, in the clipped cells' share.


def _kappa(problem: Problem, key: str) -> FieldValue:
    values, materials = getattr(problem, key), getattr(problem, "materials", None)
    return conductivity_of(values, materials) if key == "conductivity" and materials else values


def _with_kappa(problem: Problem, change: Callable[[Array], Array]) -> Problem:
    """The problem with every κ changed, in whatever form it is given."""
    changes: dict[str, Any] = {}
    for key in set(conductivity_keys(problem)):
        if key == "conductivity" and (materials := getattr(problem, "materials", None)):
            changes["materials"] = dict(zip(materials, change(np.array([*materials.values()])).tolist(), strict=True))
        else:
            changed = change(np.asarray(getattr(problem, key), np.float64))
            changes[key] = changed if changed.ndim else float(changed)
    return problem.model_copy(update=changes)


class Narrowing:
    """`stand_in` is the problem to solve for the figure. `restate` turns its result into that of the real one."""

    def __init__(self, system: Discrete, axis: int, decades: list[int]) -> None:
        """`decades` are those that κ takes, rising."""
        self.problem = problem = system.grid.problem
        self.tolerance = problem.transport_tol or DEFAULT_TRANSPORT_TOLERANCE
        self.mean = mean_conductivity(system, axis)
        critical = decades[bisect_left(decades, True, 1, key=self._is_blocked_from) - 1]
        # Either side gets half of the window, and whatever the other does not need.
        room, above = math.log10(RESOLVED_CONTRAST), decades[-1] + 1 - critical
        self.floor = 10.0 ** max(decades[0], critical - max(room / 2, room - above))
        self.ceiling = self.floor * RESOLVED_CONTRAST
        options = {"outputs": ("transport",), "probes": None, "transport_tol": _ITERATION_SHARE * self.tolerance}
        self.stand_in = _with_kappa(problem, self._clipped).model_copy(update=options)

    @classmethod
    def of(cls, system: Discrete) -> "Narrowing | None":
        """None if the problem asks for no effective conductivity, or can give it as it stands."""
        problem, traits = system.grid.problem, system.traits
        if "transport" not in problem.outputs or traits.contrast * traits.stretch**2 <= RESOLVED_CONTRAST:
            return None
        if vars(problem)["contact_resistance"]:  # which clipping κ would leave as it is
            return None
        free, decades = system.grid.nodes.free, set[int]()
        for key in set(conductivity_keys(problem)):
            kappa = np.broadcast_to(_kappa(problem, key), free.shape)
            decades.update(np.unique(np.floor(np.log10(kappa[free & (kappa > 0)])).astype(np.int8)).tolist())
        if not (conduction := Conduction(system)).percolates or 10.0 ** np.ptp([*decades]) < RESOLVED_CONTRAST:
            return None
        return cls(system, conduction.axis, sorted(decades))

    def _is_blocked_from(self, decade: int) -> bool:
        """Whether no path joins the sides through cells of this decade and above."""
        look_up()
        least = 10.0**decade * (1 - 1e-6)  # as the logarithm of a float32 may have been rounded up
        better = _with_kappa(self.problem, lambda kappa: np.where(kappa >= least, 1.0, 0.0))
        return not Conduction(discretise(better)).percolates

    def _clipped(self, kappa: Array) -> Array:
        return np.where(kappa > 0, np.clip(kappa, self.floor, self.ceiling), 0)

    def _clipped_share(self, system: Discrete, u: Array) -> float:
        """Of the energy, to which a cell adds flux²/κ from each of its halves along each axis.

        A cell counts by how far it was clipped, and so in full unless it lay close to the window.
        """
        free, whole, part = system.grid.nodes.free, 0.0, 0.0
        for axis, key in enumerate(conductivity_keys(self.problem)):
            given, through = np.asarray(_kappa(self.problem, key), np.float64), Flux(system, u, axis).on_faces()
            kappa = self._clipped(given)
            conducts = free & (kappa > 0)
            clipped = np.divide(np.abs(kappa - given), np.maximum(kappa, given), np.zeros(free.shape), where=conducts)
            for half in (through[along(axis, slice(1, None))], through[along(axis, slice(None, -1))]):
                energy = half * np.divide(half, kappa, np.zeros(half.shape), where=conducts)
                whole, part = whole + float(energy.sum()), part + float(np.vdot(energy, clipped))
        return part / whole if whole > 0 else 1.0

    def restate(self, found: Result, system: Discrete, u: Array) -> Result:
        """From the stand-in's result, system and solution."""
        assert found.transport
        figures, moved = found.transport, self._clipped_share(system, u)
        figures.error = min(figures.error + moved, 1.0)
        figures.tortuosity = self.mean / figures.effective_conductivity if figures.effective_conductivity else None
        window = f"κ was kept between {self.floor:.0e} and {self.ceiling:.0e}, as float64 resolves no larger contrast"
        found.message = f"{window}; residuals refer to that medium. {found.message}"
        if found.converged and figures.error > self.tolerance:
            doubt = f"{window}, and the effective conductivity may be off by {figures.error:.2g} of itself."
            if self.problem.transport_tol is None:
                return _warned(found, f"{doubt} Make insulators walls, or bring the values closer together.")
            found.converged, found.stop_reason, found.message = (
                False,
                "rounding_floor",
                f"{doubt} Loosen transport_tol, or the tolerance given to transport.",
            )
        return found

    def rest(self) -> Problem:
        """The real problem, for the outputs other than the figure."""
        outputs = tuple(name for name in self.problem.outputs if name != "transport")
        return self.problem.model_copy(update={"outputs": outputs, "transport_tol": None})


def _warned(result: Result, warning: str) -> Result:
    result.accuracy_warning = " ".join(filter(None, (result.accuracy_warning, warning)))
    result.warnings.append(warning)
    return result


def with_figures(result: Result, figures: Result) -> Result:
    """One result from those of `Narrowing.rest` and of the stand-in."""
    result.transport = figures.transport
    if result.converged and not figures.converged:
        result.converged, result.stop_reason, result.message = False, figures.stop_reason, figures.message
    return _warned(result, figures.accuracy_warning) if figures.accuracy_warning else result
