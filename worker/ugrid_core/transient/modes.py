"""The small equations Ĉ·y′ + Â·y = Ĝ·drive(t), with y = 0 at the start, solved exactly by their modes."""

import cmath

import numpy as np

from ugrid_protocol.arrays import Array

from ..iteration.state import EPSILON
from ..native.scalar import scalar_kernel
from .space import Space
from .timeline import Timeline

_SERIES = 0.01  # below this |z|, the formulas for φ₁ and φ₂ cancel, and six terms of their series are exact
_SAME_LENGTH = 1e-11  # even times differ by about this in their rounding, and share one exponential
_MODES_AT_ONCE = 32  # which bounds the memory that their drives take
# The eigenvalues' rounding. One so near to 0 is of a mode that follows its drive at once, and so near to 1 of one that
# never decays.
_ROUNDING = 100 * EPSILON
_MOST_GROWTH = 30  # e-foldings of a mode within a window. One that has more is cut to that, and the answer is not used.


@scalar_kernel
def _advance(rates: Array, lengths: Array, before: Array, after: Array, stepped: bool, kept: Array, out: Array) -> None:
    """x′ = p(t) − rate·x for each mode, from 0. On each piece, p goes from `before` to `after`, both [mode, piece].

    With z = rate·length, φ₁ = (1 − e⁻ᶻ)/z and φ₂ = (1 − φ₁)/z, a piece takes x to
    e⁻ᶻ·x + length·((φ₁ − φ₂)·before + φ₂·after). A backward Euler step has 1/(1 + z) for all three.
    """
    for mode in range(len(rates)):
        x = decay = first = second = 0j
        last, place = 0.0, 0
        for piece in range(len(lengths)):
            if abs(lengths[piece] - last) > _SAME_LENGTH * last:
                last = lengths[piece]
                z = rates[mode] * last
                if stepped:
                    decay = first = second = 1 / (1 + z + 1e-300j)
                elif abs(z) < _SERIES:
                    second = (1 - z / 3 * (1 - z / 4 * (1 - z / 5 * (1 - z / 6 * (1 - z / 7))))) / 2
                    first = 1 - z * second
                    decay = 1 - z * first
                else:
                    decay = cmath.exp(-z)
                    first = (1 - decay) / z
                    second = (1 - first) / z
            x = decay * x + last * ((first - second) * before[mode, piece] + second * after[mode, piece])
            if piece == kept[place]:
                out[mode, place] = x
                place += 1


def responses(rates: Array, gains: Array | None, timeline: Timeline, stepped: bool) -> Array:
    """[mode, kept time], where each mode is driven by its row of `gains` times the drive; or by its own driver."""
    out, rates = np.empty((len(rates), len(timeline.kept)), complex), rates.astype(complex)
    for first in range(0, len(rates), _MODES_AT_ONCE):
        part = slice(first, first + _MODES_AT_ONCE)
        drives = (
            each.T[part] if gains is None else gains[part] @ each.T
            for each in (timeline.drive_before, timeline.drive_after)
        )
        before, after = (np.ascontiguousarray(each, complex) for each in drives)
        _advance(rates[part], timeline.lengths, before, after, stepped, timeline.kept, out[part])
    return out


def _inverse_factor(matrix: Array) -> Array | None:
    """Of Cholesky's; or None if fields that nearly repeat one another have left the matrix indefinite by rounding."""
    try:
        return np.linalg.inv(np.linalg.cholesky(matrix))
    except np.linalg.LinAlgError:
        return None


class Modes:
    """`coefficients` is y, as [field, kept time].

    Rates can span twenty decades, and the eigenvalues of Ĉ⁻¹·Â would lose the slow ones to rounding. So they come from
    (Ĉ/τ + Â)⁻¹·Ĉ/τ, whose eigenvalues 1/(1 + τ·rate) are largest for those.
    """

    def __init__(self, space: Space, timeline: Timeline) -> None:
        stored = space.capacity / space.tau
        unit = np.abs((stored + space.outflow).diagonal()) ** -0.5
        stored, shifted = (each * np.outer(unit, unit) for each in (stored, stored + space.outflow))
        if space.equations.symmetric and (factor := _inverse_factor(shifted)) is not None:
            shares, turn = np.linalg.eigh(factor @ stored @ factor.T)
            vectors, self.condition = factor.T @ turn, 1.0
            gains = vectors.T @ (unit[:, None] * space.gains)
        else:
            shares, vectors = np.linalg.eig(np.linalg.solve(shifted, stored))
            self.condition = float(np.linalg.cond(vectors)) if len(shares) else 1.0
            gains = np.linalg.solve(vectors, np.linalg.solve(shifted, unit[:, None] * space.gains))
        shares = np.where(np.abs(shares) > _ROUNDING, shares, _ROUNDING)
        shares = np.where(np.abs(shares - 1) > _ROUNDING, shares, 1)
        rates, least = (1 / shares - 1) / space.tau, -_MOST_GROWTH / timeline.length
        self.explodes = bool((rates.real < least).any())
        self.rates = np.where(rates.real < least, least, rates)
        self.vectors, self.gains, self.timeline = (
            unit[:, None] * vectors,
            gains / (shares * space.tau)[:, None],
            timeline,
        )
        self.amplitudes = responses(self.rates, self.gains, timeline, timeline.is_stepped)
        self.coefficients: Array = (self.vectors @ self.amplitudes).real

    def growth(self, size: float) -> float:
        """The rate of the quickest mode that grows, and has reached this size by the end; or 0."""
        sizes = np.linalg.norm(self.vectors, axis=0) * np.abs(self.amplitudes[:, -1])
        return float(np.max(-self.rates.real, initial=0, where=sizes >= size))

    def remembered(self, rate: float, drives: Array, weights: Array) -> tuple[Array, Array]:
        """y and y′, each averaged over its past with the weight rate·exp(−rate·age), and summed over the kept times.

        Each row of `weights` gives one such sum, and `drives` has the same sums of the drive. The average of x′ is
        rate·(x − x̄), so the averaged equation gives x̄.
        """
        now = weights @ self.amplitudes.T
        mean = (drives @ self.gains.T - rate * now) / (self.rates - rate)
        return (mean @ self.vectors.T).real, (rate * (now - mean) @ self.vectors.T).real

    def without_steps(self) -> Array:
        """The coefficients that there would be with no fixed steps."""
        return np.asarray((self.vectors @ responses(self.rates, self.gains, self.timeline, False)).real)
