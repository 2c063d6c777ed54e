"""The problems on which we race the peers."""

import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path

from ugrid_client.files import load_folder
from ugrid_protocol import gallery

from . import media
from .problems import flow
from .versus import Case

# Above 1025² the peers take minutes a case, so unless asked, only these run there.
LARGE_CASES = {"poisson": ("cat", "poisson_square"), "helmholtz": ("cat",), "convection_diffusion": ("cat",)}
LARGE_VOLUMES = ("rock", "composite", "spheres")
BOTH = (1e-4, 1e-8)


def from_gallery(sizes: list[int], equations: list[str], folder: Path | None, everything: bool) -> Iterator[Case]:
    for name, problem in (load_folder(folder) if folder else {}).items():
        yield Case("folder", name, problem, BOTH)
    for size, equation in itertools.product(sizes, equations):
        for name in gallery.NAMES if size <= 1025 or everything else LARGE_CASES[equation]:
            yield Case("gallery", name, gallery.problem(name, equation, size))


def materials() -> Iterator[Case]:
    return (Case("media", name, make(1025)) for name, make in media.KINDS.items())


def mazes() -> Iterator[Case]:
    """Here LU runs whatever the size. It gets only the pores that lead through, and we get them all."""
    for corridor in (1, 3):
        yield Case("mazes", f"corridors of {corridor}", media.maze(513, corridor), with_lu=True)
    solid = media.pixel_pores(1537, 0.62)
    ours = media.channel(1537, solid, closed_pores=True)
    yield Case("percolation", "62% open", media.channel(1537, solid), with_lu=True, ours=ours)


def strong_flow() -> Iterator[Case]:
    for kind, (scheme, peclet) in itertools.product(
        ("uniform", "rotating"), (("central", 1), ("upwind", 10), ("upwind", 100))
    ):
        yield Case("flow", f"{kind}, {scheme}, Péclet {peclet}", flow(1025, kind, peclet, scheme))


def volumes(sizes: list[int], names: Iterable[str] = gallery.VOLUMES) -> Iterator[Case]:
    """Closed pores would make the peers' matrices singular, so for them those are walls."""
    for size, name in itertools.product(sizes, names):
        if size > 128 and name not in LARGE_VOLUMES:
            continue
        problem = gallery.problem(name, size=size)
        group = (
            "open volumes"
            if problem.boundary_mask is not None or problem.boundary_distance is not None
            else "porous volumes"
        )
        yield Case(group, name, media.without_closed_pores(problem), ours=problem)
