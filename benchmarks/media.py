"""Materials, pores and mazes. In 2D, u falls from 1 on the left to 0 on the right, and nothing else flows."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import minimum_spanning_tree

from ugrid_protocol import Poisson, Problem
from ugrid_protocol.gallery.volumes import smooth_noise

from .assembly import assemble


def channel(n: int, solid: np.ndarray | bool = False, closed_pores: bool = False, **keys: Any) -> Problem:
    """Unless `closed_pores`, only pores that reach from end to end are left, as the peers need a regular matrix."""
    wall = np.broadcast_to(solid, (n, n)).copy()
    wall[0] = wall[-1] = True
    if not closed_pores:
        pores = ndimage.label(~wall)[0]
        wall |= ~np.isin(pores, np.intersect1d(pores[:, 0], pores[:, -1]))
    ends = np.zeros((n, n))
    ends[:, 0] = 1
    return Poisson(wall_mask=wall, **{"boundary_values": ends} | keys)


def _pixels(n: int, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).standard_normal((n, n))


def _noise(n: int, width: float, seed: int) -> np.ndarray:
    return smooth_noise((n, n), width, seed).astype(float)


def pixel_pores(n: int, open_share: float, seed: int = 4) -> np.ndarray:
    return np.random.default_rng(seed).random((n, n)) > open_share


KINDS: dict[str, Callable[[int], Problem]] = {
    "channel": channel,
    "obstacles": lambda n: channel(n, _noise(n, 20, 2) > 0.6),
    "porous": lambda n: channel(n, _noise(n, 3, 3) > 0.385),
    "pixel pores": lambda n: channel(n, pixel_pores(n, 0.65)),
    "two materials": lambda n: channel(n, conductivity=np.where(_noise(n, 20, 5) > 0, 1, 0.1)),
    "two phases, 1e4": lambda n: channel(n, conductivity=np.where(_noise(n, 3, 6) > 0, 1, 1e-4)),
    "log-normal": lambda n: channel(n, conductivity=np.exp(2 * _noise(n, 4, 7))),
    "pixel log-normal": lambda n: channel(n, conductivity=np.exp(3 * _pixels(n, 8))),
}


def maze(n: int, corridor: int, seed: int = 9) -> Problem:
    """A spanning tree of rooms, with walls one node thick, and one door at each end."""
    pitch, rng = corridor + 1, np.random.default_rng(seed)
    rooms = (n - 1) // pitch
    number = np.arange(rooms**2).reshape(rooms, rooms)
    one, other = (np.r_[a.ravel(), b.ravel()] for a, b in ((number[:-1], number[:, :-1]), (number[1:], number[:, 1:])))
    tree = minimum_spanning_tree(sparse.coo_matrix((1 + rng.random(one.size), (one, other)), (rooms**2,) * 2)).tocoo()
    plan = np.zeros((2 * rooms + 1,) * 2, bool)
    plan[1::2, 1::2] = plan[1, 0] = plan[-2, -1] = True
    plan[tree.row // rooms + tree.col // rooms + 1, tree.row % rooms + tree.col % rooms + 1] = True
    widths = np.resize([1, corridor], len(plan))
    solid = ~plan.repeat(widths, 0).repeat(widths, 1)
    return channel(len(solid), solid)


def without_closed_pores(problem: Problem) -> Problem:
    system, closed = assemble(problem), np.zeros(problem.shape, bool)
    closed[system.free] = system.closed >= 0
    return problem.replace(wall_mask=system.wall | closed) if closed.any() else problem
