"""Effective conductivity and tortuosity."""

import math

import numpy as np

from ugrid_protocol.nodes import Nodes
from ugrid_protocol.outcome import TransportFigures

from ..iteration.transport import Conduction


def transport_figures(conduction: Conduction) -> TransportFigures:
    system, axis = conduction.system, conduction.axis
    grid, kappa, cells = system.grid, system.form.conductivity[axis], math.prod(system.grid.problem.shape)
    idle = int(system.floating.idle.sizes().sum()) if system.floating else 0
    conducting = system.traits.unknowns + idle
    if not isinstance(kappa.values, np.ndarray):
        total = kappa.values * conducting
    else:
        values, wall = kappa.values[grid.users], Nodes(grid.problem).stated_wall
        values = values if wall is None else np.where(wall, 0, values)
        if kappa.table is None:
            total = float(values.sum(dtype=np.float64))
        else:
            total = sum(value * np.count_nonzero(values == entry) for entry, value in enumerate(kappa.table) if value)
    length = grid.problem.shape[axis] * grid.spacing[axis]
    effective = conduction.energy * system.scale / cells * (length / (conduction.ends[0] - conduction.ends[1])) ** 2
    return TransportFigures(
        axis=axis,
        effective_conductivity=effective,
        tortuosity=total / cells / effective if effective else None,
        volume_fraction=conducting / cells,
        percolates=conduction.percolates,
        error=min(conduction.error, 1.0),
    )
