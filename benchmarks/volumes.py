"""Volumes by themselves: memory, the kernels' share of the bandwidth, 512³ through the service, and TauFactor."""

import contextlib
import io
import subprocess
import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from ugrid_client import Client, load_labels
from ugrid_core import Solver, transport
from ugrid_core.discretise import discretise
from ugrid_core.levels.connected import build_levels
from ugrid_core.models import media, volume
from ugrid_protocol import gallery
from ugrid_protocol.gallery.volumes import smooth_noise

from .kernels import bandwidth, bytes_per_node
from .processes import Service, peak_memory
from .report import seconds_of, table


def kernel_traffic(name: str, size: int = 192) -> dict[str, tuple[float, float]]:
    """Seconds, and the bytes that must move, for each step of an iteration. A stored line is read first."""
    system, backend = discretise(gallery.problem(name, size=size)), Solver().backend
    iterate: Any = backend.load_general(system)
    iterate.prepare("float32", 1)
    iterate.start(0.0)
    iterate.measure()
    levels = build_levels(system, system.traits)
    cycle: Any = backend.connected_cycle(backend.connected(levels), volume.joined(media.textbook(), volume.textbook()))
    r, e, parts = iterate.r, cycle(iterate.r).copy(), cycle.parts[0]
    finest, nodes = (4 * r.size if levels.same_weights else levels.grids[0].nbytes) + r.size, r.size
    visits = np.cumprod([1 + twice for twice in levels.twice[: len(levels.coarse) - 1]])
    coarse = sum(
        3 * count * (level.nbytes + 12 * level.size) for count, level in zip(visits, levels.coarse, strict=False)
    )
    work = {
        "down": (lambda: cycle.run_pass(0, 0, r, r[:0]), finest + nodes * (4 + 8) + 2 * parts.nbytes),
        "coarse levels": (cycle.graphs.run, coarse + 2 * parts.nbytes),
        "up": (lambda: cycle.run_pass(0, 1, r, parts), finest + nodes * (4 + 8 + 8) + parts.nbytes),
        "step and residual": (lambda: iterate.add_conjugate(e), nodes * ((1 + 12) + (1 + 4 + 8 + 16 + 8))),
    }
    return {step: (min(seconds_of(call, 4)), float(size)) for step, (call, size) in work.items()}


def through_the_service() -> dict[int, dict[str, float]]:
    """Two phases at contrast 100, with the same grain at each size."""
    found = {}
    with tempfile.TemporaryDirectory() as folder, Service(Path(folder)) as service, Client(service.url) as client:
        for size, repeats in ((128, 3), (512, 1)):
            labels = (smooth_noise((size,) * 3, 3, 0) > 0).view(np.uint8)
            runs = []
            for axis in range(repeats):  # each is a new operator
                started = time.perf_counter()
                figures = client.transport(labels, axis, materials={0: 0.01, 1: 1})
                runs.append(time.perf_counter() - started)
            peak = peak_memory(service.workers()[0].pid)
            found[size] = {"seconds": min(runs), "iterations": figures.result.iterations, "worker bytes": peak}
    return found


def beside_taufactor(path: Path | None) -> dict[str, list[float]]:
    """Seconds and τ, along axis 0. The pores are label 0 of a scan, or else those of a generated volume."""
    pores = load_labels(path) == 0 if path else smooth_noise((192,) * 3, 3, 0) > 0.1
    found = {"ugrid": [min(seconds_of(lambda: transport(pores), 3)), transport(pores).tortuosity]}
    if path:
        command = [sys.executable, "-m", "ugrid_cli", "transport", path, "--materials", "0=1", "--local"]
        found["ugrid transport, the whole command"] = [min(seconds_of(lambda: subprocess.check_output(command), 2))]
    if find_spec("taufactor"):
        import taufactor

        started = time.perf_counter()
        with contextlib.redirect_stdout(io.StringIO()):
            (theirs := taufactor.Solver(pores.astype(np.uint8), device="cpu")).solve()
        found["TauFactor"] = [time.perf_counter() - started, float(np.ravel(theirs.tau)[0])]
    return found


def measure(scan: Path | None = None) -> dict[str, Any]:
    return {
        "bandwidth": bandwidth(),
        "kernels": {name: kernel_traffic(name) for name in ("rock", "composite")},
        "bytes a voxel": {name: bytes_per_node(name, 192) for name in gallery.VOLUMES},
        "service": through_the_service(),
        "tortuosity": beside_taufactor(scan),
    }


def summary(found: dict[str, Any]) -> str:
    shares = (
        [case, *(f"{s * 1e3:.0f} ms, {size / s / found['bandwidth']:.0%}" for s, size in steps.values())]
        for case, steps in found["kernels"].items()
    )
    served = (
        [
            f"{n}³",
            f"{run['seconds']:.2f}",
            f"{run['seconds'] / n**3 * 1e9:.0f}",
            run["iterations"],
            f"{run['worker bytes'] / 1e9:.2f}",
        ]
        for n, run in found["service"].items()
    )
    return "\n\n".join(
        [
            f"Steps of an iteration at 192³, with their share of {found['bandwidth'] / 1e9:.1f} GB/s:",
            table(["case", *found["kernels"]["rock"]], shares),
            "Peak bytes a voxel: "
            + ", ".join(f"{name} {size:.0f}" for name, size in found["bytes a voxel"].items())
            + ".",
            table(
                ["transport through the service", "seconds", "ns a voxel", "iterations", "worker's peak, GB"], served
            ),
            table(
                ["tortuosity", "seconds", "τ"],
                ([name, *(f"{x:.5g}" for x in run)] for name, run in found["tortuosity"].items()),
            ),
        ]
    )
