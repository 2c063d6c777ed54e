"""Times resistances among points beside the peers, and floating particles beside the volume without them."""

import argparse
import time
import tracemalloc

import numpy as np
from scipy.ndimage import find_objects
from scipy.ndimage import label as pieces_of

from ugrid_core import Poisson, solve
from ugrid_core.native import memory
from ugrid_protocol import Problem
from ugrid_protocol.gallery.volumes import smooth_noise

from ..assembly import assemble
from ..in_time.peers import factorise
from ..peers import Boomer
from ..peers.base import keep_freed_memory
from ..peers.hypre import unit_sources
from ..report import machine, seconds_of, table

ERROR = 1e-4


def landscape(side: int, points: int, patches: bool) -> Problem:
    """A contrast of 100: in patches of two kinds, or varying smoothly."""
    noise, rng = smooth_noise((side, side), side / 100, 3), np.random.default_rng(0)
    kappa = np.where(noise > 0, 100.0, 1.0) if patches else 100 ** ((noise - noise.min()) / np.ptp(noise))
    terminals = {"points": rng.uniform(0, side, (points, 2))}
    return Poisson(conductivity=kappa, sides={}, terminals=terminals, outputs=["terminal_matrix"], etol=ERROR)


def _resistances(potentials: np.ndarray) -> np.ndarray:
    """From the points' values for a unit flow into each but the last, which is grounded."""
    z = np.pad((potentials + potentials.T) / 2, (0, 1))
    return z.diagonal()[:, None] + z.diagonal() - 2 * z


def resistances(side: int, points: int, patches: bool) -> list:
    problem = landscape(side, points, patches)
    system, labels = assemble(problem.replace(terminals=None, outputs=["solution"])), problem.terminals.ravel()
    *nodes, ground = np.flatnonzero(labels)[labels[labels > 0].argsort()]
    system.sink[ground] += system.links.tocsr()[ground].sum()  # which only shifts each solution
    started, factors = time.perf_counter(), factorise(system.matrix)
    columns = [factors.solve(np.eye(1, labels.size, node)[0])[[*nodes, ground]] for node in nodes]
    lu = time.perf_counter() - started
    del factors
    exact = _resistances(np.array(columns)[:, :-1] - np.array(columns)[:, -1:])

    def error(found: np.ndarray) -> float:
        return np.abs(found / np.where(exact > 0, exact, 1) - 1)[exact > 0].max()

    boomer = []
    for peer in (peer for peer in (Boomer(1), Boomer(0)) if not peer.missing()):
        for tolerance in 10 ** -np.arange(3, 9, 0.5):
            with unit_sources([*nodes, ground]):
                (run,) = peer.run(system, [tolerance])
            values = run.solution.reshape(len(nodes), -1)[:, [*nodes, ground]]
            if error(_resistances(values[:, :-1] - values[:, -1:])) <= ERROR or run.seconds > min(boomer, default=lu):
                boomer.append(run.seconds)
                break
    ours, result = np.median(seconds_of(lambda: solve(problem.replace(outputs=problem.outputs)), 3)), solve(problem)
    found = [f"{ours:.2f}", result.attempts[0].iterations, f"{error(result.terminal_matrix.resistance):.0e}"]
    return ["patches" if patches else "smooth", *found, *(f"{each / ours:.1f}" for each in (lu, *boomer))]


def particles(side: int, count: int, split: bool = False) -> Problem:
    """Balls that fill about a sixth of the volume. Many touch. With `split`, some have been cut in two by others."""
    labels, rng, radius = np.zeros((side,) * 3, np.uint16), np.random.default_rng(0), side / 23
    z, y, x = np.ogrid[:side, :side, :side]
    for label, (k, j, i) in enumerate(rng.uniform(radius + 2, side - radius - 3, (count, 3)), 1):
        box = tuple(slice(int(at - radius), int(at + radius) + 2) for at in (k, j, i))
        labels[box][(z[box[0]] - k) ** 2 + (y[:, box[1]] - j) ** 2 + (x[..., box[2]] - i) ** 2 < radius**2] = label
    for label, box in enumerate(find_objects(labels), 1) if not split else ():
        pieces, _ = pieces_of(own := labels[box] == label)
        labels[box][own & (pieces != np.bincount(pieces[own]).argmax())] = 0
    return Poisson(terminals=labels, sides={"x-": {"value": 1}, "x+": {"value": 0}}, outputs=["solution", "flows"])


def floating(side: int, count: int, split: bool) -> list:
    problem = particles(side, count, split)
    plain = problem.replace(terminals=None)
    solve(problem), solve(plain)
    without, with_them = (np.median(seconds_of(lambda: solve(each), 3)) for each in (plain, problem))  # noqa: B023
    return [f"{count}{', some in pieces' * split}", f"{without:.2f}", f"{with_them:.2f}", f"{with_them / without:.1f}"]


def peak(points: int) -> float:
    """In bytes a node."""
    problem = landscape(400, points, True)
    solve(problem)
    memory.release()
    tracemalloc.start()
    solve(problem)
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most / 400**2


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.terminals.race", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=(parts := ["map", "particles", "memory"]), default=parts)
    args = parser.parse_args()
    keep_freed_memory()
    print(machine())
    if "map" in args.only:
        heading = ["20 points at 1000²", "our s", "iterations", "error", "lead over LU", "aggressive", "BoomerAMG"]
        print(table(heading, [resistances(1000, 20, patches) for patches in (True, False)]))
    if "particles" in args.only:
        print(
            table(
                ["particles at 128³", "s without", "s with", "ratio"],
                [floating(128, 500, split) for split in (False, True)],
            )
        )
    if "memory" in args.only:
        print(table(["points at 400²", "bytes a node"], [[count, f"{peak(count):.0f}"] for count in (5, 100)]))


if __name__ == "__main__":
    main()
