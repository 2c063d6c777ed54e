"""An inverse of the merged system by block elimination, with one solve for each floating body that it takes on.

The Schur complement S has the flows out of those bodies, for a value of 1 at each in turn. Only S is kept, so every
use takes two more solves: one for the flows with the bodies at 0, and one for the field of their values.
"""

from functools import cached_property

import numpy as np

from ugrid_protocol import InvalidProblem
from ugrid_protocol.arrays import Array, Mask
from ugrid_protocol.keys import MOST_IN_MATRIX

from ..discretise.residual import new_field
from ..iteration.state import TerminalProgress
from ..prepared.inexact import InexactSolves
from ..prepared.operator import PreparedOperator
from .merged import Held, Inverse, Merged, Refined
from .stiff import Insides, Stiff, stiffnesses_for

# A weakly held body's flows nearly cancel, which magnifies the solves' errors by S's condition. S is found to the
# first of these errors, and to the second if that leaves it off by more than the third.
_USUAL, _TIGHTEST, _GOOD_ENOUGH = 1e-6, 1e-14, 1e-3


class Bordered:
    def __init__(self, merged: Merged, chosen: Array, inner: Inverse, on_terminal: TerminalProgress | None) -> None:
        """`inner` holds the `chosen` terminals at 0."""
        self.merged, self.chosen, self.inner, self.on_terminal = merged, chosen, inner, on_terminal
        self.is_singular = False  # whether float64 cannot tell what holds some body

    def solve(self, source: Array, flows: Array, error: float) -> Array:
        inverse, condition = self._inverse
        error = max(error / condition, _TIGHTEST)
        u = self.inner.solve(source, flows, error)
        return np.asarray(u + self._field_of(inverse @ (flows - self.merged.terminals.flows(u))[self.chosen], error))

    def _field_of(self, values: Array, error: float) -> Array:
        terminals = self.merged.terminals
        u = terminals.bodies.fill(new_field(terminals.size), terminals.gather(self.chosen, values))
        return np.asarray(
            u + self.inner.solve(*self.merged.left(u, new_field(u.size), np.zeros(terminals.count)), error)
        )

    @cached_property
    def _inverse(self) -> tuple[Array, float]:
        """S⁻¹, and how much it magnifies an error in the solves."""
        contacts = self.merged.terminals.among_themselves().diagonal()[self.chosen]
        for error in (_USUAL, _TIGHTEST):
            schur = np.transpose([self._column(index, error) for index in range(len(self.chosen))]) / contacts[:, None]
            left, sizes, right = np.linalg.svd(schur)
            sizes = sizes.clip(error)  # so that what the solves cannot tell from 0 does not overflow
            if error < _GOOD_ENOUGH * sizes[-1]:
                break
        self.is_singular = bool(sizes[-1] < 10 * error)
        return right.T / sizes @ left.T / contacts, max(1 / float(sizes[-1]), 1.0)

    def _column(self, index: int, error: float) -> Array:
        u = self._field_of(np.arange(len(self.chosen)) == index, error)
        if self.on_terminal:
            self.on_terminal(index + 1, len(self.chosen))
        return np.asarray(self.merged.terminals.flows(u)[self.chosen])


def merged_inverse(
    operator: PreparedOperator,
    floating: Mask,
    solves: InexactSolves,
    on_terminal: TerminalProgress | None = None,
    may_stiffen: bool = True,
) -> Refined:
    """For some terminals that float, each of which has to be tied to a value in the end."""
    system, merged, stiff = operator.system, Merged(operator.system), np.zeros_like(floating)
    inverse: Inverse = Held(operator, solves)
    if may_stiffen and system.operator.symmetric and not system.traits.may_resonate:
        stiff = (insides := Insides(system, floating)).in_one_piece()
        stiff &= np.isfinite(stiffnesses_for(merged.terminals, len(system.grid.shape)))
        if stiff.any():
            inverse = Refined(merged, stiff, Stiff(system, stiff, insides, operator.tools, solves))
    if not len(others := np.flatnonzero(floating & ~stiff)):
        return inverse if isinstance(inverse, Refined) else Refined(merged, floating, inverse)
    if len(others) > MOST_IN_MATRIX:
        raise InvalidProblem(
            "terminals",
            f"has {len(others):,} floating bodies that each need a solve, being in several pieces, very long, "
            "on the outer ring, or in a flow or a wave",
            f"Keep those to {MOST_IN_MATRIX:,}. Give each piece its own label, and use sides in place of the ring.",
        )
    return Refined(merged, floating, Bordered(merged, others, inverse, on_terminal))
