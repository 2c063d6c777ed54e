"""Whether the flows and the flux can be trusted, and whether the flow conserves what it carries."""

import numpy as np

from ugrid_protocol.arrays import Array
from ugrid_protocol.grid import axis_names

from ..discretise import Discrete
from ..discretise.flows import Budget
from ..iteration.criteria.flows import FLUXES, flux_error
from ..iteration.state import EPSILON
from ..prepared.solve import Solve

_MARGIN = 3  # the errors are only estimates, so one is warned of from this multiple of etol
_WITHOUT_ETOL = 1e-3  # stands for etol where the caller set no goal for the error
_DEFECT = 0.01  # what a flow may make or lose without a warning, as a share of all that enters
_ROUNDING = 1e-10  # a sum under this share of its terms' sizes is the rounding of terms that cancel
_ADVICE = "take any offset out of u, lessen the contrast, or raise max_iterations if the solve used them all."


def allowed_share(solve: Solve) -> float:
    return _MARGIN * solve.tolerances.etol if solve.tolerances.etol else _WITHOUT_ETOL


def checked_flows(solve: Solve, budget: Budget) -> tuple[dict[str, float], list[str]]:
    """The flows to report, and the warning that they give ground for."""
    found = budget.flows()
    doubt = solve.rule.flows.error if solve.rule.flows else 0.0  # what the iteration left in them
    total, off = sum(map(abs, found.values())), max(abs(sum(found.values())), doubt, budget.rounding * budget.unit)
    total += float(np.abs(budget.of_terminals).sum())
    if len(budget.of_terminals) and max(total, off) <= allowed_share(solve) * budget.gross * budget.unit:
        return found, []  # all enters and leaves under the same names, as through bodies that float
    is_one_name = sum(amount != 0 for amount in found.values()) == 1 and not len(budget.of_terminals)
    if is_one_name and off <= allowed_share(solve) * budget.gross * budget.unit:
        # All enters and leaves under one name, whose flow is therefore 0. A side's stays the sum of its faces' flux.
        return found | {"fixed": 0.0}, []
    if not total or off <= allowed_share(solve) * total + _ROUNDING * budget.gross * budget.unit:
        return found, []
    return found, [
        f"The flows may be off by {off:.2g}, which is {off / total:.2g} of their total size. Unless they are all meant "
        f"to be 0, {_ADVICE}"
    ]


def flux_warnings(solve: Solve, arrays: dict[str, Array]) -> list[str]:
    system = solve.system
    spacing = dict(zip(axis_names(len(system.grid.shape)), system.grid.spacing, strict=True))
    fluxes = {name: values for name, values in arrays.items() if name[:-2] in FLUXES}
    peak = max((max(values.max(), -values.min()) / spacing[name[-1]] for name, values in fluxes.items()), default=0.0)
    if not peak:
        return []
    # A contour close to a node magnifies the rounding of u, and the residual may round in the same way and hide that.
    rounding = max(
        (np.abs(each.transmissibility * each.target).max() for each in system.boundaries.kept_contacts), default=0.0
    )
    off = max(flux_error(solve.iteration), EPSILON / 2 * rounding) * system.scale
    if off <= allowed_share(solve) * peak:
        return []
    return [f"The flux may be off by {off / peak:.2g} of its largest value. Unless it is meant to be 0, {_ADVICE}"]


def meets_walls(system: Discrete) -> bool:
    """Whether velocities at the centres may run into a staircase, which puts u itself in doubt."""
    return system.grid.has_walls and not system.operator.symmetric and not system.form.flow.on_faces


def conservation_warnings(budget: Budget) -> list[str]:
    """All is measured from the level of u in the inflow, or an offset such as 273 K would hide the defect."""
    if not budget.defect:
        return []
    amount, volume, u = (
        np.concatenate([np.empty(0), *(getattr(each, part) for each in budget.passages)])
        for part in ("amount", "volume", "u")
    )
    inflow = np.maximum(volume, 0)
    level = float(inflow @ u / inflow.sum()) if inflow.any() else 0.0
    defect = budget.defect + level * float(volume.sum())
    entering = (float(np.abs(amount - level * volume).sum()) + budget.made_gross) / 2
    if max(abs(defect), abs(budget.defect)) <= _DEFECT * entering + _ROUNDING * float(np.abs(volume * u).sum()):
        return []
    made, from_level = budget.defect * budget.unit, defect * budget.unit
    aside = "" if f"{made:.2g}" == f"{from_level:.2g}" else f" (or {from_level:+.3g}, with u measured from the inflow)"
    return [
        f"The velocities at the centres are not free of divergence on the grid. The flow adds {made:+.3g} to the "
        f"source in flows{aside}, where about {entering * budget.unit:.3g} passes through in all. If it is meant to "
        "conserve, give velocities on faces, or refine the grid."
    ]
