"""Set-up plus solve, beside the peers. Every answer's residual is checked with an independent matrix."""

import math
import subprocess
import time
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ugrid_core import Solver
from ugrid_core.warmup import warm_up
from ugrid_protocol import Problem

from .assembly import Assembled, assemble
from .peers import CORES, Peer, Timed
from .peers.base import timed

REPEATS = 3
US = "ugrid"
_HUGE = 1e7  # nodes

Row = dict[str, Any]


class Case(NamedTuple):
    source: str
    name: str
    problem: Problem
    tolerances: tuple[float, ...] = (1e-8,)
    with_lu: bool = False
    ours: Problem | None = None  # if we are given more than the peers are


class Ours(Peer):
    """Its time includes validating the problem."""

    cores = f"{CORES} threads"

    def __init__(self, device: str = "cpu", method: str = "auto", name: str = US) -> None:
        self.solver, self.method, self.name = Solver(device), method, name
        self.instead: Problem | None = None

    def solve(self, system: Assembled, tolerance: float) -> Timed:
        problem = self.instead or system.problem
        keys = problem.given() | {"rtol": tolerance, "atol": 0, "method": self.method}

        def work() -> tuple[Any, int]:
            result = self.solver.attempt(type(problem)(**keys))
            return result.solution, result.iterations

        run = timed(work)
        return run._replace(solution=run.solution[system.free])


class _Race:
    """`best` has each solver's best run so far, by tolerance."""

    def __init__(self, case: Case) -> None:
        self.system = assemble(case.problem)
        self.best: dict[float, dict[str, Any]] = {tolerance: {} for tolerance in case.tolerances}

    def run(self, solver: Peer, repeats: int) -> None:
        time.sleep(0.05)  # lets the previous solver's threads stop spinning
        tolerances = [*self.best] * repeats
        try:
            outcomes = solver.run(self.system, tolerances)
        except (subprocess.CalledProcessError, RuntimeError, MemoryError):
            outcomes = [Timed(math.inf, 0, np.zeros(self.system.rhs.size))] * len(tolerances)
        for tolerance, outcome in zip(tolerances, outcomes, strict=True):
            residual = self.system.residual(outcome.solution)
            entry = {"seconds": outcome.seconds, "iterations": outcome.iterations, "residual": residual}
            entry["valid"] = bool(residual <= 1.01 * tolerance)
            best = self.best[tolerance].setdefault(solver.name, entry)
            if (not entry["valid"], entry["seconds"]) < (not best["valid"], best["seconds"]):
                self.best[tolerance][solver.name] = entry

    def is_close(self, peer: Peer) -> bool:
        """Whether it might yet turn out the fastest."""
        for found in self.best.values():
            names = found.keys() & {peer.name, *_general(found)}
            times = {name: found[name]["seconds"] for name in names if found[name]["valid"]}
            if peer.name in times and times[peer.name] < 1.6 * min(times.values()):
                return True
        return False


def measure(selection: Iterable[Case], peers: list[Peer], everything: bool = False) -> list[Row]:
    """The best of three runs. A peer that fails or is far from the fastest runs once.

    On huge grids everyone runs once; and unless `everything`, only those peers that were close on the same case before.
    """
    rows, ours, close = [], Ours(), {}
    warm_up(ours.solver)
    for case in selection:
        race, ours.instead, key = _Race(case), case.ours, (case.name, case.problem.equation)
        is_huge = race.system.free.size >= _HUGE
        rivals = [peer for peer in peers if peer.applies(race.system) or (case.with_lu and peer.name == "SciPy LU")]
        if is_huge and not everything and close.get(key):
            rivals = [peer for peer in rivals if peer in close[key]]
        for peer in rivals:
            race.run(peer, 1)
        repeats, close[key] = 1 if is_huge else REPEATS, [peer for peer in rivals if race.is_close(peer)]
        for peer in [peer for peer in rivals if repeats > 1 and (race.is_close(peer) or isinstance(peer, Ours))]:
            race.run(peer, repeats - 1)
        race.run(ours, repeats)
        about = {
            "source": case.source,
            "case": case.name,
            "equation": case.problem.equation,
            "shape": case.problem.shape,
        }
        rows += (new := [about | {"tolerance": tolerance, "solvers": found} for tolerance, found in race.best.items()])
        print(
            f"{case.problem.equation} {case.problem.shape} {case.name}:",
            *(f"{speedup(row):.1f}×" for row in new),
            flush=True,
        )
    return rows


def _general(names: Iterable[str]) -> list[str]:
    """The peers but the sine transform, which takes only the plain square, and has a column of its own."""
    return [name for name in names if name not in (US, "SciPy DST")]


def fastest_peer(row: Row) -> str | None:
    valid = [name for name in _general(row["solvers"]) if row["solvers"][name]["valid"]]
    return min(valid, key=lambda name: row["solvers"][name]["seconds"], default=None)


def speedup(row: Row, peer: str | None = None) -> float:
    """Over a peer, or over the fastest that reached the tolerance. It is 0 if we did not, and else NaN if none did."""
    solvers = row["solvers"]
    theirs = solvers.get(peer or fastest_peer(row))
    if not solvers[US]["valid"]:
        return 0.0
    if not (theirs and theirs["valid"]):
        return float("nan")
    return theirs["seconds"] / solvers[US]["seconds"]
