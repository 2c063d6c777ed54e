"""A problem as a SciPy matrix, straight from the documented formulas.

It shares no code with ugrid_core. Peers solve this matrix, and tests and benchmarks check answers against it.
"""

import re
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import sparse
from scipy.ndimage import binary_dilation
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU, splu

from ugrid_protocol import Problem


@dataclass
class Assembled:
    """matrix · u[free] = rhs. Poisson and Helmholtz are negated, which makes the diagonal positive."""

    problem: Problem
    free: np.ndarray
    wall: np.ndarray
    fixed_values: np.ndarray  # the solution everywhere else
    links: sparse.coo_matrix  # the weights of u here − u there
    sink: np.ndarray
    rhs: np.ndarray
    volume: np.ndarray  # what each row was multiplied by
    # For each link from an unknown to a terminal's entry: the unknown, the label, the weight, and the volume coming in.
    to_terminals: tuple[np.ndarray, ...] = ()

    @cached_property
    def matrix(self) -> sparse.csr_matrix:
        return sparse.csr_matrix(sparse.diags(self.sink + self.links @ np.ones(self.rhs.size)) - self.links)

    @cached_property
    def closed(self) -> np.ndarray:
        """For each unknown, the number of its region if nothing ties that to a value, and else −1."""
        count, region = connected_components(self.links, directed=False)
        is_closed = np.bincount(region, self.sink != 0, count) == 0
        return np.where(is_closed, np.cumsum(is_closed) - 1, -1)[region]

    def _means(self, values: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """Over each unknown's region, if that is closed."""
        sums = np.bincount(self.closed + 1, values) / np.maximum(np.bincount(self.closed + 1, weights), 1e-300)
        return np.where(self.closed >= 0, sums[self.closed + 1], 0)

    def balanced(self) -> "Assembled":
        """With the mean source of each closed region taken out."""
        self.rhs = self.rhs - self.volume * self._means(self.rhs, self.volume)
        return self

    def left(self, unknowns: np.ndarray) -> np.ndarray:
        """f − Au, in differences, which keeps its digits at any contrast. It has the precision of its argument."""
        flows = self.links.data * (unknowns[self.links.row] - unknowns[self.links.col])
        left = self.rhs - self.sink * unknowns
        np.subtract.at(left, self.links.row, flows)
        return left

    @property
    def unit(self) -> float:
        """‖f̃‖, or 1 if that is 0."""
        largest = np.abs(self.rhs).max(initial=0)
        return float(largest * np.linalg.norm(self.rhs / largest)) if largest else 1.0

    def residual(self, unknowns: np.ndarray) -> float:
        """‖f − Au‖ / ‖f̃‖, for the free nodes' values or a whole grid."""
        return float(np.linalg.norm(self.left(unknowns[self.free] if unknowns.ndim > 1 else unknowns) / self.unit))

    @cached_property
    def _factors(self) -> SuperLU:
        """With the largest diagonal entry of each closed region doubled."""
        diagonal, pins = self.matrix.diagonal(), np.zeros(self.rhs.size)
        order = np.argsort(diagonal)[::-1]
        regions, first = np.unique(self.closed[order], return_index=True)
        chosen = order[first[regions >= 0]]
        pins[chosen] = np.where(diagonal[chosen] != 0, diagonal[chosen], 1)
        return splu(sparse.csc_matrix(self.matrix + sparse.diags(pins)))

    def refined(self, start: float = 0.0) -> tuple[np.ndarray, float]:
        """SciPy's LU, refined in extended precision; and the size of the last correction, which bounds its error.

        Closed regions get zero mean. Raises RuntimeError if the matrix is singular.
        """
        u, unknowns, step = self.fixed_values.copy(), np.full(self.rhs.size, start, np.longdouble), np.zeros(0)
        for _ in range(8 if self.rhs.size else 0):
            unknowns += (step := self._factors.solve(self.left(unknowns).astype(float)))
            step -= self._means(step)
            if not np.abs(step).max() > 1e-17 * np.abs(unknowns).max():
                break
        u[self.free] = unknowns - self._means(unknowns.astype(float))
        return u, float(np.abs(step).max(initial=0))

    def sensitivity(self, u: np.ndarray) -> float:
        """How far a solution moves if each term of each equation is changed in its last bit."""
        if not self.rhs.size:
            return 0.0
        unknowns, links = u[self.free], self.links
        flows = np.bincount(links.row, np.abs(links.data * (unknowns[links.row] - unknowns[links.col])), unknowns.size)
        noise = np.random.default_rng(0).choice([-(2.0**-52), 2.0**-52], unknowns.size)
        moved = self._factors.solve(noise * (np.abs(self.rhs) + np.abs(self.sink * unknowns) + flows))
        return float(np.abs(moved - self._means(moved)).max())

    def flux_rounding(self, u: np.ndarray) -> float:
        """How far rounding u moves what passes through a link, as a share of the most that passes through one."""
        unknowns, links = u[self.free], self.links
        peak = np.abs(links.data * (unknowns[links.row] - unknowns[links.col])).max(initial=0)
        return 2.0**-52 * np.abs(self.matrix.diagonal() * unknowns).max(initial=0) / peak if peak else np.inf

    def solve(self) -> np.ndarray:
        return self.refined()[0]

    def span(self, u: np.ndarray) -> float:
        """The range of a solution, walls left out."""
        return float(np.ptp(u[~self.wall])) if not self.wall.all() else 0.0


def _side(problem: Problem, name: str, end: str) -> dict | str:
    sides = problem.sides
    if problem.axisymmetric and name + end == "x-":
        return "insulated"
    return sides.get(name + end, sides.get(name, sides.get("*", "insulated")))


def _holds(labels: np.ndarray, name: int | str) -> np.ndarray:
    """`name` is a label, or a range of them."""
    ends = [int(end) for end in re.split(r"(?<=\d)-", str(name))]
    return (labels >= ends[0]) & (labels <= ends[-1])


def by_label(labels: np.ndarray, table: dict) -> np.ndarray:
    return sum(_holds(labels, name) * value for name, value in table.items())


def conductivities(problem: Problem) -> list[np.ndarray]:
    """Along each axis."""
    kappa = problem.alpha if problem.equation == "convection_diffusion" else problem.conductivity
    kappa = by_label(kappa, problem.materials) if getattr(problem, "materials", None) else kappa
    own = (getattr(problem, f"conductivity_{name}", None) for name in "zyx"[-len(problem.shape) :])
    return [np.broadcast_to(np.asarray(kappa if each is None else each, float), problem.shape) for each in own]


def joint(problem: Problem, here: tuple[np.ndarray, ...], there: tuple[np.ndarray, ...]) -> np.ndarray | float:
    """The contact resistance between some entries and their neighbours."""
    total = 0.0
    for one, other, resistance in getattr(problem, "contact_resistance", None) or ():
        for near, far in ((here, there), (there, here)):
            total += resistance * (_holds(problem.conductivity[near], one) & _holds(problem.conductivity[far], other))
    return total


def assemble(problem: Problem) -> Assembled:
    shape, flowing, cells = problem.shape, problem.equation == "convection_diffusion", problem.sides is not None
    names = "zyx"[-len(shape) :]

    @cache
    def field(key: str, default: float = 0.0) -> np.ndarray:
        value = getattr(problem, key, None)
        return np.broadcast_to(np.asarray(default if value is None else value, float), shape)

    kappas, labels = conductivities(problem), field("terminals").astype(int)
    to_fixed, to_wall = field("boundary_distance", 1), field("wall_distance", 1)
    fixed = (field("boundary_mask") != 0) | (to_fixed <= 0) | (labels > 0)
    wall, insulating = (field("wall_mask") != 0) | (to_wall <= 0), np.all([k == 0 for k in kappas], axis=0) & ~fixed
    ring = np.zeros(shape, bool) if cells else np.pad(np.zeros(np.subtract(shape, 2), bool), 1, constant_values=True)
    if (insulating & binary_dilation(~(fixed | wall | ring))).any() or cells:  # or else no 0 is ever read
        wall |= insulating
    fixed |= ring & ~wall
    free = ~fixed & ~wall
    here = np.nonzero(free)
    number = np.full(shape, -1, np.int32)
    number[free] = own = np.arange(here[0].size, dtype=np.int32)
    # About an axis, each row is multiplied by its radius over the outer one.
    volume = (here[-1] + 0.5) / shape[-1] if problem.axisymmetric else np.ones(own.size)
    rhs = (field("rhs")[free] * (1 if flowing else -1) + field("source")[free]) * volume
    sink = (field("beta")[free] - field("k2")[free]) * volume
    periodic = [cells and _side(problem, name, "-") == "periodic" for name in names]
    on_faces = any(np.shape(getattr(problem, f"velocity_{name}", 0)) not in ((), shape) for name in names)
    entries, to_terminals, spreading = [], [], np.zeros(own.size)
    for axis, step in ((axis, step) for axis in range(len(shape)) for step in (-1, 1)):
        h, k, place = problem.spacing[axis], kappas[axis][free], here[axis] + step
        outside = ((place < 0) | (place == shape[axis])) & (not periodic[axis])
        there = (*here[:axis], np.where(outside, here[axis], place % shape[axis]), *here[axis + 1 :])
        is_wall, is_fixed, is_free = (mask[there] & ~outside for mask in (wall, fixed, free))
        area = volume + step / 2 / shape[-1] * (problem.axisymmetric and axis == 1)
        # The flow crosses a side, or a wall on the outer ring, but no other wall.
        on_ring = ((place == 0) | (place == shape[axis] - 1)) & (not cells) & (to_wall[there] > 0)
        surface, upwind = is_wall | outside, getattr(problem, "scheme", "") == "upwind"
        speed = _speed(problem, axis, step, here, free, surface, periodic[axis], on_faces) if flowing else 0
        outwards = step * np.where(is_wall & ~on_ring, 0, speed) * np.where(surface | on_faces, area, volume)
        # Upwind, what flows in through a surface has the value there, and not that of a node beyond it.
        carried = np.maximum(-outwards, 0) / h / (1 + surface) if upwind else -outwards / (2 * h)
        spreading += outwards / h * on_faces
        with np.errstate(all="ignore"):
            mean = np.where(
                to_fixed[there] <= 0, k, 2 / (1 / k + 1 / kappas[axis][there] + 2 * joint(problem, here, there) / h)
            )
            link = mean * area / h**2 + carried
            # What a flux of 1 through the face adds to the row: itself, and the slope that the flow sees.
            per_flux = area / h + np.where(carried != 0, carried * h / k, 0) * (area > 0)
        linked = is_free & (link != 0) & (number[there] != own)
        entries.append((link[linked], own[linked], number[there][linked]))

        # u is known a share θ of the way to a fixed neighbour.
        near, far = to_fixed[free][is_fixed], to_fixed[there][is_fixed]
        theta = np.maximum(np.where(far <= 0, near / np.where(far <= 0, near - far, 1), 1), 1e-6)
        inner, value = field("boundary_values")[free][is_fixed], field("boundary_values")[there][is_fixed]
        value = np.where(np.isfinite(inner) & (theta < 1), value + (1 - theta) * (inner - value), value)
        label, entering = labels[there][is_fixed], (-step * speed * area / h)[is_fixed]
        to_terminals.append([part[label > 0] for part in (own[is_fixed], label, link[is_fixed] / theta, entering)])
        weight = link[is_fixed] / theta * (label == 0)  # the links to terminals are left to terminals/merged.py
        sink[is_fixed] += weight
        rhs[is_fixed] += weight * np.where(label > 0, 0, value)

        # On a surface at a distance d, κ(s − u)/d = q + h(T − s), which gives the flux as a·(T − u) + b.
        q, film, ambient = (field(key)[there] * 1.0 for key in ("wall_flux", "wall_h", "wall_ambient"))
        share, d = np.ones(own.size), np.full(own.size, h / 2)
        if problem.wall_distance is not None:
            slopes = [_slope(to_wall, a, problem.spacing[a], periodic[a]) for a in range(len(shape))]
            gradient = [(slope[free] + slope[there]) / 2 for slope in slopes]
            gradient[axis] = fall = (to_wall[free] - to_wall[there]) / h
            cut = is_wall & (to_wall[there] <= 0)
            share[cut] = fall[cut] / np.linalg.norm(gradient, axis=0)[cut]
            d[cut] = h * share[cut] * np.maximum(to_wall[free][cut] / (fall[cut] * h), 1e-6)
        condition = _side(problem, names[axis], "-+"[step > 0]) if cells else "insulated"
        given = {} if isinstance(condition, str) else condition
        on_face = tuple(index[outside] for a, index in enumerate(here) if a != axis)
        for values, part in ((q, "flux"), (film, "h"), (ambient, "value" if "value" in given else "ambient")):
            values[outside] = np.broadcast_to(given.get(part, 0.0), shape[:axis] + shape[axis + 1 :])[on_face]
        with np.errstate(all="ignore"):
            passing = np.where(film > 0, k / (k + film * d), 1)
            a = np.where(outside & ("value" in given), k / d, film * passing)
            sink[surface] += (per_flux * share * a)[surface]
            rhs[surface] += (per_flux * share * (a * ambient + q * passing))[surface]
    if on_faces:  # a divergence that is only rounding would make a closed region look held
        fastest = max(
            np.nanmax(np.abs(getattr(problem, f"velocity_{n}"))) / h
            for n, h in zip(names, problem.spacing, strict=True)
        )
        sink += spreading * (np.abs(spreading).max(initial=0) > 1e-12 * fastest)
    values, rows, columns = (np.concatenate(part) for part in zip(*entries, strict=True))
    links = sparse.coo_matrix((values, (rows, columns)), shape=(own.size, own.size))
    fixed_values = np.where(fixed & (labels == 0), field("boundary_values"), 0.0)
    to_terminals = tuple(map(np.concatenate, zip(*to_terminals, strict=True)))
    return Assembled(problem, free, wall, fixed_values, links, sink, rhs, volume, to_terminals)


def _speed(
    problem: Problem,
    axis: int,
    step: int,
    here: tuple[np.ndarray, ...],
    free: np.ndarray,
    surface: np.ndarray,
    periodic: bool,
    on_faces: bool,
) -> np.ndarray:
    """The velocity along an axis that one face of each free node sees."""
    shape, n = problem.shape, problem.shape[axis]
    given = np.asarray(getattr(problem, f"velocity_{'zyx'[axis - len(shape)]}", 0.0), float)

    def moved(by: int, length: int) -> tuple[np.ndarray, ...]:
        place = here[axis] + by
        return (*here[:axis], place % n if periodic else place.clip(0, length - 1), *here[axis + 1 :])

    if given.shape not in ((), shape):
        return given[moved(int(step > 0), n + 1)]
    given = np.broadcast_to(given, shape)
    near = given[here]
    behind, ahead = (np.where(free[moved(by, n)], given[moved(by, n)], near) for by in (-step, step))
    further = np.where(free[moved(-step, n)] & free[moved(-2 * step, n)], given[moved(-2 * step, n)], behind)
    # On a surface it is extrapolated. It is 0 if that misses 0 by no more than its slope and its curvature explain.
    extrapolated, slope, bend = near + (near - behind) / 2, np.abs(near - behind), np.abs(near - 2 * behind + further)
    extrapolated[np.abs(extrapolated) <= np.minimum(slope / 2, bend / 2 + slope / 50)] = 0
    return np.where(surface, extrapolated, (near + ahead) / 2 if on_faces else near)


def effective_conductivity(kappa: np.ndarray, axis: int, spacing: tuple[float, ...], periodic: bool) -> float:
    """By taking out one cell after another with the star-mesh transform.

    That only adds, multiplies and divides positive numbers, so it keeps all its digits at any contrast.
    """
    kappa, h = np.moveaxis(kappa, axis, 0), [spacing[axis], *spacing[:axis], *spacing[axis + 1 :]]
    number, band = np.arange(kappa.size).reshape(kappa.shape), kappa[0].size
    links, ends = np.zeros((kappa.size, kappa.size)), np.zeros((kappa.size, 2))
    for each in range(kappa.ndim):
        with np.errstate(divide="ignore"):
            weights = 2 / (1 / kappa + 1 / np.roll(kappa, -1, each)) / h[each] ** 2
        np.moveaxis(weights, each, 0)[-1] *= periodic and each > 0
        for rows, columns in ((number, np.roll(number, -1, each)), (np.roll(number, -1, each), number)):
            np.add.at(links, (rows, columns), weights)
    ends[:band, 0], ends[-band:, 1] = (2 * kappa[end].ravel() / h[0] ** 2 for end in (0, -1))
    through = 0.0
    for cell in range(kappa.size):
        later = slice(cell + 1, cell + 1 + band)
        if total := links[cell, later].sum() + ends[cell].sum():
            shares = links[cell, later] / total
            links[later, later] += np.outer(shares, links[cell, later])
            ends[later] += np.outer(shares, ends[cell])
            through += ends[cell, 0] * (ends[cell, 1] / total)
    return through * (len(kappa) * h[0]) ** 2 / kappa.size


def _slope(values: np.ndarray, axis: int, h: float, periodic: bool) -> np.ndarray:
    if periodic or values.shape[axis] == 1:
        return (np.roll(values, -1, axis) - np.roll(values, 1, axis)) / (2 * h)
    return np.gradient(values, h, axis=axis)
