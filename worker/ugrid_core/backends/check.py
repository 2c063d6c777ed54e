"""Checks a back end's kernels against the torch definition, on its own device."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ugrid_protocol import ConvectionDiffusion, Poisson, Problem, UGridError
from ugrid_protocol.arrays import Array

from ..discretise import discretise
from ..levels.connected import build_levels
from ..models import media, taps, volume
from ..stokes.system import inside, stokes_system
from .base import Backend, Precision

# Every kernel then runs as several programs on the finest levels, and as one on the coarsest.
SHAPE, VOLUME = (75, 102), (19, 22, 25)


class KernelMismatch(UGridError):
    pass


class Case(NamedTuple):
    problem: Problem
    precision: Precision
    cycle: str  # "learned cycle", "line cycle", "connected cycle", or "correction" for one made on the host
    upwinded: bool = False


def _planar_cases(shape: tuple[int, ...]) -> Iterator[Case]:
    rng = np.random.default_rng(0)
    y, x = np.meshgrid(*(np.linspace(-1, 1, n) for n in shape), indexing="ij")
    common: dict[str, Any] = {
        "boundary_mask": np.hypot(y - 0.3, x) < 0.2,
        "boundary_values": x.astype(np.float32),
        "rhs": y,
    }
    wall = (np.hypot(y + 0.5, x - 0.4) < 0.3) | (x == -1)
    yield Case(Poisson(**common), "float32", "learned cycle")
    yield Case(
        Poisson(**common, wall_mask=wall, wall_flux=x, conductivity=1 + rng.random(shape)), "float64", "learned cycle"
    )
    flow = ConvectionDiffusion(**common, velocity_x=y / 2, velocity_y=-x / 2, beta=0.01, scheme="upwind")
    for precision in ("float32", "float64"):
        yield Case(flow, precision, "learned cycle", upwinded=True)
        yield Case(flow, precision, "line cycle", upwinded=True)


def _general_cases(shape: tuple[int, ...]) -> Iterator[Case]:
    rng = np.random.default_rng(1)
    sides = {"x-": {"value": 1}, "x+": {"h": 2, "ambient": 0}, "y": "periodic"}
    labels, source = rng.choice(3, shape, p=[0.1, 0.3, 0.6]), rng.random(shape)
    porous = Poisson(conductivity=labels, materials={1: 0.01, 2: 1}, sides=sides)
    yield Case(porous, "float32", "connected cycle")
    yield Case(
        ConvectionDiffusion(alpha=1 + source, velocity_x=0.3, rhs=source, sides=sides), "float32", "connected cycle"
    )
    yield Case(Poisson(rhs=source, sides=sides), "float32", "connected cycle")
    yield Case(porous, "float64", "correction")


def cases(shape: tuple[int, ...] = SHAPE, volume: tuple[int, ...] = VOLUME) -> list[Case]:
    """Between them they reach every kernel, in every precision and number of dimensions."""
    return [*_planar_cases(shape), *_general_cases(shape), *_general_cases(volume)]


def _corrector(backend: Backend, case: Case, system: Any, iterate: Any) -> Any:
    if case.cycle == "correction":
        return lambda r: r / 8
    if case.cycle == "connected cycle":
        levels = backend.connected(build_levels(system, system.traits, last_grid=50), on_host=100)
        weights = volume.joined(media.textbook(), volume.textbook())
        return backend.connected_cycle(levels, weights * np.linspace(0.9, 1, len(weights), dtype=np.float32))
    kernels = taps.expand(taps.textbook() * np.linspace(0.8, 1, 70).reshape(taps.SHAPE))
    smoother = backend.lines() if case.cycle == "line cycle" else backend.learned(kernels, case.precision)
    return backend.cycle(backend.hierarchy(iterate.finest(not case.upwinded), 3, case.upwinded), smoother)


def exercise(backend: Backend, chosen: list[Case] | None = None) -> list[tuple[str, Precision, Array]]:
    """Runs the cases, by default all. Returns what each step gave, by name."""
    seen: list[tuple[str, Precision, Any]] = []
    with backend.working():
        for case in cases() if chosen is None else chosen:
            system, (_, precision, name, _) = discretise(case.problem), case
            general = name in ("connected cycle", "correction")
            iterate: Any = backend.load_general(system) if general else backend.load(system)
            iterate.prepare(precision, 4)
            iterate.start(0.0)
            seen.append(("residual", precision, iterate.measure()))
            cycle, steps = _corrector(backend, case, system, iterate), [iterate.add, iterate.add_best, iterate.add_best]
            for step in (
                [iterate.add_conjugate] * 2 if name == "connected cycle" and system.operator.symmetric else steps
            ):
                e = cycle(iterate.r)
                seen.append((name, precision, iterate.largest(e)))
                seen.append((f"update after the {name}", precision, step(e)))
                seen.append((f"solution after the {name}", precision, iterate.solution().copy()))
            if general and system.operator.symmetric:
                seen.append(("energy", precision, iterate.energy()))
            iterate.load_source(system.with_source(np.cos(np.indices(system.operator.kind.shape).sum(axis=0))))
            iterate.start(0.0)
            seen.append(("residual for a new source", precision, iterate.measure()))
    return [(name, precision, np.asarray(values)) for name, precision, values in seen]


def exercise_stokes(backend: Backend, shape: tuple[int, ...]) -> list[tuple[str, Precision, Array]]:
    """The Stokes operator and the steps of its iteration, with open ends and with periodic ones."""
    rng, seen = np.random.default_rng(2), list[tuple[str, Any]]()
    with backend.working():
        for open_axis in (0, None):
            system = stokes_system(rng.random(shape) < 0.8, (1.0, 2.5, 1.5)[: len(shape)], open_axis)
            kernels, unknowns = backend.stokes(system), [codes != 0 for codes in (*system.faces, system.pores)]
            x, y = ([kernels.from_host(rng.random(system.shape) * part) for part in unknowns] for _ in "xy")
            r = kernels.zeros()
            seen.append(("Stokes sums", [kernels.apply(x, 0.5, y, 2.0), *kernels.measure(x, 1, r), kernels.dot(x, y)]))
            kernels.combine(r, 3.0, (0.25, y))
            seen.append(("Stokes residual", [kernels.to_host(part)[inside(len(shape))] for part in r]))
    return [(name, "float32", np.asarray(values)) for name, values in seen]


def check_backend(backend: Backend) -> None:
    """Raises KernelMismatch, naming the first step that differs."""
    from .reference import TorchBackend

    chosen = [case for case in cases() if case.cycle != "line cycle" or backend.host() is backend]
    ours, theirs = (
        [*exercise(each, chosen), *exercise_stokes(each, SHAPE), *exercise_stokes(each, VOLUME)]
        for each in (backend, TorchBackend())
    )
    for (name, precision, found), (_, _, expected) in zip(ours, theirs, strict=True):
        tolerance = 3e-3 if precision == "float32" else 1e-8
        scale = np.abs(expected).max() if expected.ndim > 1 else np.abs(expected)
        if not (np.abs(found - expected) <= tolerance * scale).all():
            raise KernelMismatch(f"The {name} in {precision} differs from the torch definition.")
