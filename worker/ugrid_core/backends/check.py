"""Checks a back end's kernels against the torch definition, on its own device."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ugrid_protocol import ConvectionDiffusion, Poisson, Problem, UGridError
from ugrid_protocol.arrays import Array

from ..discretise import discretise
from ..models import taps
from .base import Backend, Precision


class KernelMismatch(UGridError):
    pass


def _cases(shape: tuple[int, int]) -> Iterator[tuple[Problem, Precision, bool]]:
    """Between them they reach every kernel in every precision that the ladder uses it in."""
    rng = np.random.default_rng(0)
    y, x = np.meshgrid(*(np.linspace(-1, 1, n) for n in shape), indexing="ij")
    common: dict[str, Any] = {
        "boundary_mask": np.hypot(y - 0.3, x) < 0.2,
        "boundary_values": x.astype(np.float32),
        "rhs": y,
    }
    wall = (np.hypot(y + 0.5, x - 0.4) < 0.3) | (x == -1)
    yield Poisson(**common), "float32", False
    yield Poisson(**common, wall_mask=wall, wall_flux=x, conductivity=1 + rng.random(shape)), "float64", False
    yield (
        ConvectionDiffusion(**common, velocity_x=y, velocity_y=-x, beta=0.01, scheme="upwind"),
        "float64",
        True,
    )


def exercise(backend: Backend, shape: tuple[int, int] = (23, 38)) -> list[tuple[str, Precision, Array]]:
    """Runs every kernel. Returns what each step gave, by name."""
    with backend.working():
        return _exercise(backend, shape)


def _exercise(backend: Backend, shape: tuple[int, int]) -> list[tuple[str, Precision, Array]]:
    kernels = taps.expand(taps.textbook() * np.linspace(0.8, 1, 70).reshape(taps.SHAPE))
    seen: list[tuple[str, Precision, Any]] = []
    for problem, precision, upwinded in _cases(shape):
        iterate = backend.load(discretise(problem))
        iterate.prepare(precision, 4)
        iterate.start(0.0)
        seen.append(("residual", precision, iterate.measure()))
        hierarchy = backend.hierarchy(iterate.finest(not upwinded), 2, upwinded)
        name = "line cycle" if upwinded else "learned cycle"
        smoother = backend.lines() if upwinded else backend.learned(kernels, precision)
        cycle = backend.cycle(hierarchy, smoother)
        for step in (iterate.add, iterate.add_best, iterate.add_best):
            e = cycle(iterate.r)
            seen.append((name, precision, iterate.largest(e)))
            seen.append((f"update after the {name}", precision, step(e)))
            seen.append((f"solution after the {name}", precision, iterate.solution().copy()))
    return [(name, precision, np.asarray(values)) for name, precision, values in seen]


def check_backend(backend: Backend) -> None:
    """Raises KernelMismatch, naming the first step that differs."""
    from .reference import TorchBackend

    # The definition is itself checked against its run on the CPU.
    reference = TorchBackend("cpu" if backend.name == "torch" else backend.device)
    for (name, precision, found), (_, _, expected) in zip(exercise(backend), exercise(reference), strict=True):
        tolerance = 1e-3 if precision == "float32" else 1e-8
        scale = np.abs(expected).max() if expected.ndim == 2 else np.abs(expected)
        if not (np.abs(found - expected) <= tolerance * scale).all():
            raise KernelMismatch(f"The {name} in {precision} differs from the torch definition.")
