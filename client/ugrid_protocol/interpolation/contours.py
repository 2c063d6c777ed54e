"""u beside the contours of `boundary_distance` and `wall_distance`, which run between the entries."""

from itertools import product

import numpy as np

from ..arrays import Array, Mask
from ..keys import WALL_KEYS
from ..nodes import Nodes
from .patch import Patch, Surroundings, beside

# A point up to this share of a cell within a wall counts as on its surface. Between the entries, a linear level set
# misses a contour of radius R by h²/8R, so this covers any curve that the grid resolves.
_ON_SURFACE = 0.25


def towards_fixed_contour(around: Surroundings, entries: Array) -> Array:
    """Changes the entries so that their interpolation meets the given values g on the contour.

    With d the level set, (u − g)/d is smooth up to the contour, and is known at the free entries. Interpolating that
    quotient, and multiplying by d at the point, amounts to scaling u − g by one factor in each patch.
    """
    distance = around.take(around.problem.boundary_distance)
    within = around.connected & (distance <= 0)
    outer, inner = (around.sum(around.weights * np.maximum(sign * distance, 0), True) for sign in (1, -1))
    factor = np.where(outer > inner, 1 - inner / np.where(outer > 0, outer, 1), 0)
    given = around.take(around.problem.boundary_values).astype(np.float64)
    if around.nodes.terminal is not None:  # whose value is its entries' own, and holds on all of its contour
        is_terminal = around.take(around.nodes.terminal)
        given = np.where(is_terminal, entries, np.where(around.free & beside(is_terminal), np.nan, given))
    given = _completed(around, given, within | (around.free & beside(within) & np.isfinite(given)))
    is_cut = around.free & (around.sum(within, True) > 0)
    return np.where(is_cut, given + factor * (entries - given), entries)


def _completed(around: Patch, values: Array, known: Mask) -> Array:
    """With the plane that fits the known entries of each patch in place of the others."""
    mean, rows = around.mean(values, known), known.reshape(len(known), -1, 1)
    corners = np.array(list(product((0.0, 1.0), repeat=len(around.axes))))
    offsets = corners - (corners * rows).sum(1, keepdims=True) / np.maximum(rows.sum(1, keepdims=True), 1)
    deviations = np.where(known, values - mean, 0).reshape(rows.shape)
    fitted = offsets @ np.linalg.pinv(offsets * rows, rcond=1e-9) @ deviations
    return np.where(known, values, mean + fitted.reshape(values.shape))


class WallContour:
    """Where some points lie beside the contour of `wall_distance`."""

    def __init__(self, nodes: Nodes, positions: Array) -> None:
        self.nodes, self.positions, self.spacing = nodes, positions, np.array(nodes.problem.spacing)
        self.distance = self._distance(positions)
        steps = np.eye(positions.shape[1]) / 2
        # How much the level set rises from one entry to the next, along each axis.
        self.rises = np.stack(
            [self._distance(positions + step) - self._distance(positions - step) for step in steps], 1
        )
        self.rise = np.linalg.norm(self.rises, axis=1)

    def _distance(self, positions: Array) -> Array:
        return Patch(self.nodes.shape, positions, self.nodes.periodic).linear(self.nodes.problem.wall_distance)

    def outside_positions(self) -> Array:
        """The points, with those on the contour that have only wall around them moved half a cell out of it."""
        lost = ~Surroundings(self.nodes, self.positions).in_domain & (self.rise > 0) & (self.distance <= 0)
        moved = self.positions + self.rises * np.divide(0.5, self.rise, np.zeros(len(lost)), where=lost)[:, None]
        margin = self.nodes.cells / 2
        return np.asarray(moved.clip(-margin, np.subtract(self.nodes.shape, 1 - margin)))

    def corrected(self, around: Surroundings, found: Array) -> Array:
        """Carries u from the free entries' depth to the point's, with the slope that the wall's condition gives it."""
        distance = around.take(self.nodes.problem.wall_distance)
        facing = (distance <= 0) & beside(around.free)
        flux, film, ambient = (
            around.mean(around.take(getattr(around.problem, key)), facing).ravel() for key in WALL_KEYS
        )
        gradient = self.rises / self.spacing
        weights = around.weights * around.present
        with np.errstate(all="ignore"):
            slope = np.linalg.norm(gradient, axis=1)
            kappas = (
                np.stack([around.sum(weights * kappa) for kappa in around.kappas], 1) / around.sum(weights)[:, None]
            )
            kappa = (kappas * np.square(gradient / slope[:, None])).sum(1)  # along the normal
            depth = around.sum(weights * distance) / around.sum(weights) / slope
            way = np.maximum(depth - np.maximum(self.distance, 0) / slope, 0)
            change = (flux + film * (ambient - found)) * way / (kappa + film * depth)
        found = found + np.where(np.isfinite(change), change, 0)
        return np.where(self.distance < -_ON_SURFACE * self.rise, np.nan, found)
