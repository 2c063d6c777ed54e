"""Accuracy on curved boundaries and films, and what sides cost beside the plain square."""

from typing import Any

import numpy as np

from ugrid_core import Poisson, Solver, solve

from .problems import coordinates
from .report import seconds_of, table

RADIUS = 0.45


def _radii(n: int) -> np.ndarray:
    y, x = coordinates(n)
    return np.hypot(y - 0.5, x - 0.5)


def disc_error(n: int, staircase: bool = False) -> float:
    """The largest error for u = cos(πr²/2R²), which is 0 on the rim."""
    r, c = _radii(n), np.pi / 2 / RADIUS**2
    rim = {"boundary_mask": r >= RADIUS} if staircase else {"boundary_distance": RADIUS - r}
    rhs = -4 * c * np.sin(c * r * r) - 4 * c * c * r * r * np.cos(c * r * r)
    return float(
        np.abs(solve(Poisson(rhs=rhs, spacing=1 / (n - 1), **rim)).solution - np.cos(c * r * r))[r < RADIUS].max()
    )


def heated_disc_error(n: int, film: float = 5.0) -> float:
    """As a share of the highest rise over ambient, for a source of 1."""
    r = _radii(n)
    exact = RADIUS / 2 / film + (RADIUS**2 - r * r) / 4
    found = solve(Poisson(rhs=-1, wall_distance=RADIUS - r, wall_h=film, spacing=1 / (n - 1))).solution
    return float(np.abs(found - exact)[r < RADIUS].max() / exact.max())


def nafems_t4(n: int) -> float:
    """°C on the cooled long edge, 0.2 m from the hot one, with n cells a metre. The benchmark's value is 18.25."""
    sides = {"y-": {"value": 100}, "x-": "insulated", "*": {"h": 750, "ambient": 0}}
    return solve(Poisson(shape=(n, round(0.6 * n)), spacing=1 / n, conductivity=52, sides=sides)).at(0.6, 0.2)


def measure(n: int = 1025) -> dict[str, Any]:
    value, film, solver = {"value": 1}, {"h": 10, "ambient": 0}, Solver()
    cases = {
        "plain square": {},
        "values": {"sides": {"*": value}},
        "value, flux, film, insulated": {"sides": {"x-": value, "x+": {"flux": 1}, "y-": film}},
        "films": {"sides": {"*": film}},
        "one value, else insulated": {"sides": {"x-": value}},
        "axisymmetric": {"sides": {"x+": film, "y-": value}, "axisymmetric": True},
        "curved, fixed": {"boundary_distance": RADIUS - _radii(n)},
        "periodic in y": {"sides": {"x": value, "y": "periodic"}},
    }
    rhs, times, last = np.cos(7 * sum(coordinates(n))), {name: [] for name in cases}, {}
    for _ in range(7):
        for name, keys in cases.items():
            posed = {"rhs": rhs, "spacing": 1 / n} | keys
            times[name] += seconds_of(
                lambda name=name, posed=posed: last.update({name: solver.solve(Poisson(**posed))}), 1
            )
    return {
        "times": {name: [min(times[name]), last[name].iterations, last[name].attempts[0].strategy] for name in cases},
        "disc": [disc_error(257), disc_error(4097, staircase=True), heated_disc_error(257)],
        "t4": nafems_t4(500),
    }


def summary(found: dict[str, Any]) -> str:
    plain, (curved, staircase, heated) = found["times"]["plain square"][0], found["disc"]
    rows = ([name, f"{s * 1e3:.1f}", f"{s / plain:.2f}", *rest] for name, (s, *rest) in found["times"].items())
    return (
        f"{table(['1025²', 'ms', 'over the plain square', 'iterations', 'strategy'], rows)}\n\n"
        f"Error on a disc: {curved:.1e} with boundary_distance at 257², {staircase:.1e} as a staircase at 4097². "
        f"A heated disc in a film at 257²: {heated:.2%}. NAFEMS T4 on 300×500 cells: {found['t4']:.3f} °C."
    )
