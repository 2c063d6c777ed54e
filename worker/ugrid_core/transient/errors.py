"""How far each output of a window may be off, given the change that is still to come in its coefficients."""

import math
from typing import NamedTuple

import numpy as np

from ugrid_protocol.arrays import Array

from ..discretise import Discrete
from ..discretise.flux import Flux
from ..discretise.residual import fixed_values
from ..iteration.state import EPSILON
from .kernels import combine
from .readings import GROSS, HELD, Readings
from .space import Space
from .timeline import Timeline

_RESOLUTION = 1000 * EPSILON  # of u's size, which is what a sum of some tens of fields can hold
_CANCELLED = 1e-11  # the same for flows and flux, as a share of the terms that they are the sum of
# What is seen counts as at least this share of the run's range, since u may have come to rest by the first of the
# times. Nor is the tolerance tightened to below the second, which stiff problems cannot meet.
_LEAST_SEEN, _LEAST_TOLERANCE = 1e-5, 1e-8


class Error(NamedTuple):
    size: float
    scale: float  # what the tolerance is a share of
    floor: float = 0.0  # the least error that is worth pursuing

    def excess(self, allowed: float) -> float:
        """The error over what is allowed."""
        limit = max(allowed, self.floor)
        return self.size and (self.size / limit if limit and self.size < math.inf else math.inf)


def error_of_u(size: float, extremes: Array, seen: Array, tolerance: float) -> Error:
    """`extremes` are those of the whole run, and `seen` those at the judged times, which leave the start out.

    A release from one cell has a range at the start beside which all later values are nothing. So the error is held to
    the range that is seen, within limits.
    """
    least_share = min(max(_LEAST_SEEN, _LEAST_TOLERANCE / tolerance), 1)
    scale = max(np.ptp(seen), least_share * np.ptp(extremes))
    return Error(size, float(scale), _RESOLUTION * float(np.abs(extremes).max()))


def error_of_flows(readings: Readings, timeline: Timeline, of_fields: Array, answer: Array, change: Array) -> Error:
    """The first of the fields is the start. The other arrays are coefficients, as [field, judged time].

    The size of the flows is their largest total so far. Where all have died away by the first of the times, the mean
    rate at which heat was stored stands in for that.
    """
    flows = readings.flows
    assert flows
    count, factors = flows.count, timeline.factors[timeline.judged]
    found = np.vstack([readings.values(flows), of_fields[0] + answer.T @ of_fields[1:] + factors @ flows.of_drivers])
    gross = of_fields[0] + np.abs(answer.T) @ of_fields[1:] + np.abs(factors) @ flows.of_drivers
    stored = float(np.abs(of_fields[1:, HELD] @ answer).max()) / timeline.end
    size, total = (float(np.abs(each[:, :count]).sum(axis=1).max()) for each in (change.T @ of_fields[1:], found))
    return Error(size, max(total, stored), _CANCELLED * float(gross[:, GROSS].max()))


def error_of_flux(space: Space, last: Discrete, coefficients: Array, change: Array) -> Error:
    """At the end of the run, whose drivers `last` has."""
    equations = space.equations
    if not space.fields:
        return Error(0.0, 0.0)
    moved, off = combine(space.fields, np.stack([coefficients, change]))
    scale = _largest_flux(last, equations.filled(space.start + moved) + fixed_values(last))
    moved, off = equations.filled(moved), equations.filled(off)
    return Error(_largest_flux(equations.undriven, off), scale, _CANCELLED * _largest_flux(equations.undriven, moved))


def _largest_flux(system: Discrete, u: Array) -> float:
    u = u.reshape(system.grid.shape)
    return max(float(np.abs(Flux(system, u, axis).at_nodes()).max()) / h for axis, h in enumerate(system.grid.spacing))
