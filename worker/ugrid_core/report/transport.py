"""Effective conductivity and tortuosity."""

import math

import numpy as np

from ugrid_protocol.outcome import TransportFigures

from ..discretise import Discrete
from ..iteration.criteria.conductivity import ConductivityCriterion


def transport_figures(found: ConductivityCriterion) -> TransportFigures:
    conduction = found.conduction
    system, axis = conduction.system, conduction.axis
    grid, cells = system.grid, math.prod(system.grid.problem.shape)
    length = grid.problem.shape[axis] * grid.spacing[axis]
    effective = found.energy * system.scale / cells * (length / (conduction.ends[0] - conduction.ends[1])) ** 2
    return TransportFigures(
        axis=axis,
        effective_conductivity=effective,
        tortuosity=mean_conductivity(system, axis) / effective if effective else None,
        volume_fraction=_conducting(system) / cells,
        percolates=conduction.percolates,
        error=min(found.error, 1.0),
    )


def _conducting(system: Discrete) -> int:
    """The cells that conduct, closed pores included."""
    return system.traits.unknowns + (int(system.closed.idle.sizes().sum()) if system.closed else 0)


def mean_conductivity(system: Discrete, axis: int) -> float:
    """Over all cells, with 0 for walls."""
    grid, kappa = system.grid, system.form.conductivity[axis]
    if not isinstance(kappa.values, np.ndarray):
        total = kappa.values * _conducting(system)
    else:
        values, wall = kappa.values[grid.users], grid.nodes.stated_wall
        values = values if wall is None else np.where(wall, 0, values)
        if kappa.table is None:
            total = float(values.sum(dtype=np.float64))
        else:
            total = sum(value * np.count_nonzero(values == entry) for entry, value in enumerate(kappa.table) if value)
    return total / math.prod(grid.problem.shape)
