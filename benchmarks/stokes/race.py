"""Times the permeability of a scan beside its tortuosity, and that of a rock beside peclet-flow."""

import argparse
import subprocess
import sys
import tempfile
import time
import warnings
from importlib.util import find_spec
from itertools import product
from pathlib import Path

import numpy as np
from scipy.ndimage import distance_transform_edt

from ugrid_client import load_labels
from ugrid_core import permeability, transport
from ugrid_protocol.gallery.volumes import smooth_noise

from ..report import machine, seconds_of, table

_PEAK = """
import os, sys, warnings, numpy as np
from benchmarks.processes import peak_memory
from ugrid_core import permeability
warnings.simplefilter("ignore")
pores = np.load(sys.argv[1])
permeability(pores[:20, :20, :20])
before = peak_memory(os.getpid())
permeability(pores)
print((peak_memory(os.getpid()) - before) / pores.size)
"""


def rock(side: int, porosity: float) -> np.ndarray:
    """With the same grain at every size."""
    noise = smooth_noise((side,) * 3, 3, 0)
    return noise > np.quantile(noise.ravel()[::7], 1 - porosity)


def beside_transport(pores: np.ndarray) -> list:
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "pores.npy"), pores)
        peak = float(subprocess.check_output([sys.executable, "-c", _PEAK, path]))
    found, _ = permeability(pores), transport(pores)
    ours, other = (np.median(seconds_of(lambda: each(pores), 3)) for each in (permeability, transport))  # noqa: B023
    return [
        f"{found.permeability:.4g}",
        found.result.iterations,
        f"{ours:.2f}",
        f"{other:.2f}",
        f"{ours / other:.1f}",
        f"{peak:.0f}",
    ]


def peclet_steps(pores: np.ndarray, step: float, tolerance: float, patience: float) -> tuple[np.ndarray, np.ndarray]:
    """The seconds and the figure after each step. Finding the signed distance and reading the figure are not timed."""
    from peclet import flow

    wide = np.pad(pores, 8, "wrap")
    distance = np.where(wide, distance_transform_edt(wide) - 0.5, 0.5 - distance_transform_edt(~wide))[8:-8, 8:-8, 8:-8]
    started, solver = time.perf_counter(), flow.Solver(*pores.shape)
    solver.set_rho(1.0), solver.set_mu(1.0), solver.set_dt(step), solver.set_body_force((1.0, 0.0, 0.0))
    solver.set_advection(False), solver.set_pressure_multigrid(True, 4), solver.set_pressure_pcg(True, 200, tolerance)
    solver.set_solid(np.asfortranarray(distance), True)
    seconds, figures = [time.perf_counter() - started], [0.0]
    while seconds[-1] < patience and not (len(figures) > 12 and np.ptp(figures[-10:]) < 2e-5 * figures[-1]):
        started = time.perf_counter()
        solver.step()
        seconds.append(seconds[-1] + time.perf_counter() - started)
        figures.append(float(solver.get_u().mean()))
    return np.array(seconds), np.array(figures)


def beside_peclet(pores: np.ndarray, patience: float) -> list[list]:
    """It is credited with the first moment from which it stays within 1e-3 of its own final figure."""
    found = permeability(pores, periodic=True)
    ours, rows = np.median(seconds_of(lambda: permeability(pores, periodic=True), 5)), []
    for step, tolerance in product((0.5, 1, 3), (1e-1, 1e-2)):
        seconds, figures = peclet_steps(pores, step, tolerance, patience)
        needed = seconds[np.flatnonzero(~(np.abs(figures / figures[-1] - 1) <= 1e-3))[-1] + 1 :][:1].sum() or np.nan
        rows.append(
            [
                step,
                tolerance,
                f"{figures[-1] / found.permeability:.3f}",
                f"{needed:.2f}",
                f"{ours:.3f}",
                f"{needed / ours:.1f}",
            ]
        )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.stokes.race", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=(parts := ["scan", "sizes", "peer"]), default=parts)
    parser.add_argument("--scan", type=Path, help="a volume whose pores are label 0; default a generated one")
    parser.add_argument("--patience", type=float, default=6, help="seconds for which the peer runs with each setting")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    print(machine())
    if "scan" in args.only:
        heading = ["permeability", "iterations", "s", "transport's s", "ratio", "bytes a voxel"]
        print(table(heading, [beside_transport(load_labels(args.scan) == 0 if args.scan else rock(256, 0.45))]))
    if "sizes" in args.only:
        whole = rock(400, 0.35)
        print(
            table(
                ["side", "iterations"],
                ([n, permeability(whole[:n, :n, :n]).result.iterations] for n in (128, 256, 400)),
            )
        )
    if "peer" in args.only and find_spec("peclet"):
        heading = ["its step", "its tolerance", "its figure over ours", "its s", "our s", "lead"]
        print(table(heading, beside_peclet(rock(64, 0.22), args.patience)))


if __name__ == "__main__":
    main()
