"""Whether the flows can be trusted: whether they add up, and whether the flow conserves what it carries."""

import numpy as np

from ..discretise import Discrete
from ..discretise.flows import Budget

_FLOWS_OFF = 1e-3  # the share of their total size from which the flows' error is worth a warning, if etol is smaller
_DEFECT = 0.01  # the same for what a flow makes or loses, as a share of all that enters
_ROUNDING = 1e-10  # a defect under this share of what the flow carries in and out is the rounding of their difference


def flow_warnings(found: dict[str, float], doubt: float, etol: float | None) -> list[str]:
    """`doubt` is the error that the iteration left in them."""
    gross, off = sum(map(abs, found.values())), max(abs(sum(found.values())), doubt)
    if sum(amount != 0 for amount in found.values()) < 2 or off <= max(_FLOWS_OFF, etol or 0) * gross:
        return []
    return [
        f"The flows may be off by {off:.2g}, which is {off / gross:.2g} of their total size. Unless they are all meant "
        "to be 0, take any offset out of u, or raise max_iterations if the solve used them all."
    ]


def meets_walls(system: Discrete) -> bool:
    """Whether velocities at the centres may run into a staircase, which puts u itself in doubt."""
    return system.grid.has_walls and not system.operator.symmetric and not system.form.flow.on_faces


def conservation_warnings(budget: Budget) -> list[str]:
    """All is measured from the level of u in the inflow, or an offset such as 273 K would hide the defect."""
    if not budget.defect:
        return []
    amount, volume, u = (np.concatenate([np.empty(0), *(each[k] for each in budget.passages)]) for k in (1, 2, 3))
    inflow = np.maximum(volume, 0)
    level = float(inflow @ u / inflow.sum()) if inflow.any() else 0.0
    defect = max(budget.defect, budget.defect + level * float(volume.sum()), key=abs)
    entering = (float(np.abs(amount - level * volume).sum()) + budget.made_gross) / 2
    if abs(defect) <= _DEFECT * entering + _ROUNDING * float(np.abs(volume * u).sum()):
        return []
    return [
        "The velocities at the centres are not free of divergence on the grid, so the flow "
        f"{'makes' if defect > 0 else 'loses'} {abs(defect) * budget.unit:.3g}, where about "
        f"{entering * budget.unit:.3g} passes through in all. That counts under source in flows. If the flow is meant "
        "to conserve, give velocities on faces, or refine the grid."
    ]
