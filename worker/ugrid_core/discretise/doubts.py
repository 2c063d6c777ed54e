"""Signs that a problem does not say what it was meant to, each as a warning."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ugrid_protocol.arrays import Array, first_index
from ugrid_protocol.grid import along, axis_names, beside, on_faces
from ugrid_protocol.keys import DISTANCE_KEYS
from ugrid_protocol.materials import Materials, absent, sample_of
from ugrid_protocol.sides import INSULATED, PERIODIC, face_names
from ugrid_protocol.terminals import given_amounts

from .grid import Grid
from .system import Term
from .thin import slivers, thin_parts
from .velocity import Flow, velocity_keys

if TYPE_CHECKING:
    from .terminals import Terminals

_BLOCKED = 1e-3  # a velocity on a wall's face that is under this share of the largest one is taken for noise
_LISTED = 8
_WHITE = (2**8 - 1, 2**16 - 1)


def doubts_about(grid: Grid, flow: Flow, terminals: "Terminals | None") -> list[str]:
    problem, found = grid.problem, list[str]()
    if materials := problem.__dict__.get("materials"):
        found += _missing_labels(grid, materials)
    if problem.boundary_distance is not None or problem.wall_distance is not None:
        found += _thin_shapes(grid)
    if grid.has_walls and flow.on_faces:
        found += _flow_into_walls(grid)
    if terminals:
        found += _unlinked_terminals(grid, terminals)
    return found


def _listed(items: list[object]) -> str:
    return ", ".join(map(str, items[:_LISTED])) + ", …" * (len(items) > _LISTED)


def _missing_labels(grid: Grid, materials: Materials) -> Iterator[str]:
    labels = vars(grid.problem)["conductivity"]
    if missing := [span.name for span in absent(labels, materials) if span.kappa]:
        yield (
            f"materials lists {_listed(list(missing))}, but no entry has such a label. "
            f"Among the labels that there are: {_listed(sample_of(labels).tolist())}."
        )


def _where(grid: Grid, places: Array) -> str:
    first, names = places[0].tolist(), axis_names(places.shape[1])
    point = [f"{name} = {(i + grid.cells / 2) * h:.4g}" for name, i, h in zip(names, first, grid.spacing, strict=True)]
    return f"first at {first} ({', '.join(reversed(point))})"


def _thin_shapes(grid: Grid) -> Iterator[str]:
    problem = grid.problem
    for key in DISTANCE_KEYS:
        if (distance := getattr(problem, key)) is None:
            continue
        for what, places in zip(("part", "gap"), thin_parts(distance, grid.periodic), strict=True):
            if len(places):
                yield (
                    f"{key} has a {what} that is thinner than a cell and holds no entry, so it is left out, "
                    f"{_where(grid, places)}. Refine the grid, or make it thicker."
                )
        insulates = key == "wall_distance" and Term(problem.wall_flux).is_zero and Term(problem.wall_h).is_zero
        for face, (name, side) in enumerate(zip(face_names(distance.ndim), grid.faces, strict=False)):
            is_harmless = side == PERIODIC or (insulates and side == INSULATED)
            if not is_harmless and len(places := slivers(distance, face)):
                yield (
                    f"The contour of {key} runs between side {name} and the first centres, where no entry can hold it, "
                    f"so it is left out, {_where(grid, places)}. Add a cell of margin, or refine the grid."
                )
                break


def _flow_into_walls(grid: Grid) -> Iterator[str]:
    """Velocities at the centres always run into a staircase somewhere; the solution shows whether that matters."""
    problem = grid.problem
    nodes, blocked, fastest = grid.nodes, {}, 0.0
    for axis, key in enumerate(velocity_keys(grid)):
        values = getattr(problem, key)
        if np.shape(values) in ((), on_faces(problem.shape, axis)):
            speed, is_open = np.nan_to_num(np.abs(values)), nodes.open_faces(axis)
            blocked[key] = np.where(nodes.either_side(nodes.free, axis) & ~is_open, speed, 0)
            fastest = max(fastest, np.where(is_open, speed, 0).max())
    for key, speed in blocked.items():
        if (bad := speed > _BLOCKED * fastest).any():
            yield (
                f"{key} is not 0 on {np.count_nonzero(bad):,} faces of walls, first at {list(first_index(bad))}. "
                "Nothing crosses a wall, so what the flow carries piles up there. Give a flow that goes round the "
                "walls, such as the face_flux of a poisson solve."
            )


def _unlinked_terminals(grid: Grid, terminals: "Terminals") -> Iterator[str]:
    problem, labels = grid.problem, terminals.bodies.labels
    if len(terminals.unbridged):
        node, label = int(terminals.unbridged[0]), labels[terminals.bodies.at(terminals.unbridged)[0]]
        yield (
            f"Terminal {label} touches another terminal or fixed entry within the "
            f"contour of boundary_distance, first at {grid.user_index(node)}. Nothing passes between them. If they are "
            "one body, give all its entries with a distance of 0 or less the same label."
        )
    if labels[-1] in _WHITE and np.count_nonzero(problem.terminals == labels[-1]) > problem.terminals.size / 3:
        yield f"Terminal {labels[-1]} fills much of the grid. If it is a picture's white background, make that black."
    against = {
        f"side {name}": problem.terminals[along(face // 2, -(face % 2))]
        for face, (name, side) in enumerate(zip(face_names(len(grid.shape)), grid.faces, strict=False))
        if isinstance(side, dict)
    }
    if grid.has_walls and not (Term(problem.wall_flux).is_zero and Term(problem.wall_h).is_zero):
        acts = np.asarray(grid.nodes.wall) & ((np.abs(problem.wall_flux) > 0) | (problem.wall_h > 0))
        against["a wall with a flux or a film"] = problem.terminals[beside(acts, grid.periodic)]
    floating = labels[~given_amounts(problem, labels)[0]]
    for place, touching in against.items():
        if len(found := np.intersect1d(touching, floating)):
            yield (
                f"Floating terminal(s) {_listed(found.tolist())} lie against {place}, whose condition acts only on "
                "free entries, and so not on them. If it should, leave a layer of free entries between."
            )
