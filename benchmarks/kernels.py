"""Threads, memory, the level cache, and how close the hot kernels come to the memory's bandwidth."""

import os
import subprocess
import sys
from pathlib import Path
from typing import Any

import numba
import numpy as np

from ugrid_core import Solver
from ugrid_core.backends.cpu.layout import EMPTY, SQUARE, entry_size
from ugrid_core.backends.cpu.levels import COUNT
from ugrid_core.discretise import discretise
from ugrid_core.models.taps import expand
from ugrid_core.native.cores import most_threads, share_cores
from ugrid_core.native.tracing import LANES
from ugrid_core.strategies.grid_levels import depth_for
from ugrid_protocol import Problem, gallery

from .processes import peak_memory
from .report import geometric_mean, seconds_of, table


def threads(size: int = 1025) -> dict[str, float]:
    """One thread's time over two threads', on the Poisson gallery to 1e-8."""
    solver, ratios = Solver(), []
    for name in gallery.NAMES:
        problem, times = gallery.problem(name, size=size), {1: [], 2: []}
        for count in (1, 2) * 5:
            share_cores(count)
            times[count] += seconds_of(lambda problem=problem: solver.solve(problem), 1)
        ratios.append(min(times[1]) / min(times[2]))
    share_cores(most_threads())
    return {"mean": geometric_mean(ratios), "lowest": min(ratios)}


def time_stepping(size: int = 1025) -> dict[str, float]:
    """A first solve's time over that of a repeat with a new source, for each equation."""
    found = {}
    for equation in ("poisson", "helmholtz", "convection_diffusion"):
        fresh, caching, ratios = Solver(), Solver(cache_bytes=2**29), []
        for name in ("cat", "lettering", "poisson_square"):
            problem = gallery.problem(name, equation, size)
            later = problem.replace(rhs=problem.rhs * 1.1)
            caching.solve(problem)
            assert caching.solve(later).levels_reused
            first, repeat = (min(seconds_of(lambda s=s, p=later: s.solve(p), 5)) for s in (fresh, caching))
            ratios.append(first / repeat)
        found[equation] = geometric_mean(ratios)
    return found


def bytes_per_node(name: str, size: int) -> float:
    """The rise in a fresh process's peak resident memory during one solve, solution included."""
    command = [sys.executable, "-m", "benchmarks.kernels", name, str(size)]
    return float(subprocess.check_output(command, env=os.environ | {"MALLOC_MMAP_THRESHOLD_": "65536"}))


def _measure_memory(name: str, size: int) -> float:
    solver, problem = Solver(), gallery.problem(name, size=size)
    solver.solve(gallery.problem(name, size=33 if name in gallery.VOLUMES else 65))
    Path("/proc/self/clear_refs").write_text("5")  # forgets the peak so far
    before = peak_memory(os.getpid())
    solver.solve(problem)
    return (peak_memory(os.getpid()) - before) / np.prod(problem.shape)


@numba.njit(parallel=True)
def _add_into(a: np.ndarray, b: np.ndarray) -> None:
    for i in numba.prange(a.size):
        a[i] += b[i]


def bandwidth() -> float:
    """Bytes a second of a += b on all threads, over arrays far larger than the caches."""
    a, b = np.ones(2**24), np.ones(2**24)
    return 3 * a.nbytes / min(seconds_of(lambda: _add_into(a, b), 8))


def kernel_traffic(problem: Problem) -> dict[str, tuple[float, float]]:
    """Seconds, and the bytes that must move, for each kernel of level 0. A stored line is read first."""
    solver, system = Solver(), discretise(problem)
    backend: Any = solver.backend
    iterate = backend.load(system)
    iterate.prepare("float32", 1)
    iterate.start(0.0)
    iterate.measure()
    finest, depth = iterate.finest(True), depth_for(problem.shape, 256)
    levels = backend.hierarchy(finest, depth, False)
    cycle = backend.cycle(levels, backend.learned(expand(solver.models.choose(problem).weights), "float32"))
    e = cycle(iterate.r)
    nodes = np.count_nonzero(finest.stencil[0] != EMPTY) * 2 * LANES
    stencils = [finest.stencil[1].nbytes, *(4 * entry_size(SQUARE, True) * levels.table[1:, COUNT])]
    weights = 4 * entry_size(SQUARE, False) * levels.table[1:, COUNT]
    fields = sum(term.values.itemsize for term in (*system.operator.terms, system.source) if term.varies)
    work = {
        "down": (lambda: cycle.stages(iterate.r, 0, 1), nodes * (4 + 8 + 2) + stencils[0] + weights[0]),
        "up": (
            lambda: cycle.stages(iterate.r, 2 * depth, 2 * depth + 1),
            nodes * (4 + 4 + 1 + 8) + stencils[0] + weights[0],
        ),
        "update and residual": (lambda: iterate.add(e), nodes * (16 + 4 + 8 + fields)),
        "coarsening, all levels": (
            lambda: backend.hierarchy(finest, depth, False),
            sum(stencils[:-1]) + 2 * sum(stencils[1:]) + 2 * sum(weights),
        ),
    }
    return {name: (min(seconds_of(call, 7)), float(size)) for name, (call, size) in work.items()}


def measure() -> dict[str, Any]:
    cases = [("poisson_square", "poisson"), ("cat", "poisson"), ("poisson_square", "convection_diffusion")]
    return {
        "two_threads": threads(),
        "time_stepping": time_stepping(),
        "bytes_per_node": {
            f"{n} {s}²": bytes_per_node(n, s) for n in ("poisson_square", "lettering") for s in (1025, 4097)
        },
        "bandwidth": bandwidth(),
        "kernels": {f"{e} {n}": kernel_traffic(gallery.problem(n, e, 1025)) for n, e in cases},
    }


def summary(found: dict[str, Any]) -> str:
    def listed(values: dict[str, float], form: str) -> str:
        return ", ".join(f"{name} {value:{form}}" for name, value in values.items())

    shares = (
        [case, *(f"{s * 1e3:.2f} ms, {size / s / found['bandwidth']:.0%}" for s, size in kernels.values())]
        for case, kernels in found["kernels"].items()
    )
    return "\n\n".join(
        [
            f"Two threads over one: {listed(found['two_threads'], '.2f')}.",
            f"Peak bytes a node: {listed(found['bytes_per_node'], '.0f')}.",
            f"Speed-up of a repeat with a new source: {listed(found['time_stepping'], '.2f')}.",
            f"Kernels of level 0 at 1025², with their share of {found['bandwidth'] / 1e9:.1f} GB/s:",
            table(["case", *next(iter(found["kernels"].values()))], shares),
        ]
    )


if __name__ == "__main__":
    print(_measure_memory(sys.argv[1], int(sys.argv[2])))
