"""The system in which each floating terminal is one unknown. Its fields are flat, and hold the terminals' values."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np

from ugrid_protocol.arrays import Array, Mask

from ..discretise import Discrete
from ..discretise.residual import new_field, residual
from ..discretise.system import FREE, PINNED, wrap
from ..discretise.traced import pack
from ..iteration.state import EPSILON
from ..native.fields import extent
from ..prepared.inexact import InexactSolves
from ..prepared.operator import PreparedOperator

_MOST_ROUNDS = 12
# A round's own solves go to these relative errors at most and at least. An inverse is seldom better than the first.
_TIGHTEST, _LOOSEST = 1e-5, 0.03
_MARGIN = 3  # by which a round aims below what is left to gain, so that it is the last
_FAR = 1e5  # times u's last digits, which a contrast may magnify that much
_NO_GAIN = 0.5  # a correction that is over this share of the last one is rounding, or leads nowhere


class Inverse(Protocol):
    def solve(self, source: Array, flows: Array, error: float) -> Array:
        """The field, to about that relative error, for a source at the free nodes and a flow out of each terminal.

        All other drivers are 0, as are the terminals that do not float. It leaves its arguments as they are.
        """


class Held:
    """With no terminal floating."""

    def __init__(self, operator: PreparedOperator, solves: InexactSolves) -> None:
        self.operator, self.solves = operator, solves

    def solve(self, source: Array, flows: Array, error: float) -> Array:
        return self.solves.to_error(self.operator, source, error) if source.any() else new_field(source.size)


class Merged:
    def __init__(self, system: Discrete) -> None:
        assert system.terminals
        self.system, self.terminals, operator = system, system.terminals, system.operator
        # A contour's share of the rim's sink is taken in differences here, so that a constant leaves exactly nothing.
        rim_sink = self.terminals.rim_without(operator, np.ones(self.terminals.count, bool))
        self._packed = pack(replace(system.with_source(0.0), operator=operator._replace(rim_sink=rim_sink)))

    def left(self, u: Array, source: Array, flows: Array) -> tuple[Array, Array]:
        """What a field leaves of a source, and of the terminals' flows."""
        terminals, grid = self.terminals, self.system.grid
        wrap(u.reshape(grid.shape), grid.periodic)
        left = residual(self._packed, u, new_field(u.size), scaled=(source, 1.0))
        if terminals.beyond_links.any():
            _, nodes, beyond, _ = terminals.contacts
            np.add.at(left, nodes, terminals.beyond_links * (u.take(beyond) - u.take(nodes)))
        return left, flows - terminals.flows(u)

    def extremes(self, u: Array, floating: Mask) -> Array:
        found = [*(extent(u, self.system.grid.kind, FREE, PINNED) or ()), *self.terminals.values(u)[floating]]
        return np.array([np.min(found), np.max(found)])


class Refined:
    """Defect correction with an approximate inverse. `error` is the estimate for the last field, in u's units."""

    def __init__(self, merged: Merged, floating: Mask, inverse: Inverse) -> None:
        self.merged, self.floating, self.inverse = merged, floating, inverse
        self.error, self._rate = 0.0, math.inf  # the rate at which corrections were last seen to shrink
        self.diverges = False  # whether the last field is far from both its goal and rounding
        self.on_round: Callable[[float], object] | None = None  # hears the norm of each round's residual

    def norm(self, source: Array, flows: Array) -> float:
        return math.hypot(np.linalg.norm(source), np.linalg.norm(flows[self.floating]))

    def solve(self, source: Array, flows: Array, error: float) -> Array:
        u, left, last, to_gain = new_field(source.size), (source, flows), math.inf, error
        for _ in range(_MOST_ROUNDS):
            aim = min(max(to_gain / _MARGIN, _TIGHTEST), _LOOSEST)
            u += (step := self.inverse.solve(*left, aim))
            size, extremes = (
                float(np.abs(self.merged.extremes(step, self.floating)).max()),
                self.merged.extremes(u, self.floating),
            )
            rounding, has_stalled = 8 * EPSILON * float(np.abs(extremes).max()), not size < _NO_GAIN * last
            if last < math.inf and size > rounding:
                self._rate = size / last
            self.error = size if has_stalled else size * min(2 * max(self._rate, aim), 1)
            allowed = max(error * float(np.ptp(extremes)), rounding)
            is_done = has_stalled or self.error <= allowed
            if self.on_round or not is_done:
                left = self.merged.left(u, source, flows)
            if self.on_round:
                self.on_round(self.norm(*left))
            if is_done:
                break
            last, to_gain = size, allowed / (size * min(aim * _MARGIN, 1) if self._rate == math.inf else self.error)
        self.diverges = not self.error <= max(allowed, _FAR * rounding)
        return u
