"""Time and iterations in this tree and in an earlier commit. The two take turns, so noise hits both."""

import argparse
import json
import subprocess
import tempfile
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from ugrid_protocol import Problem, gallery
from ugrid_protocol.problem import EQUATIONS
from ugrid_protocol.transport import transport_problems

from . import cases
from .hard import hard_cases
from .report import geometric_mean, table
from .trees import ROOT, python_in, unpack


def _ours(selection: Iterable[cases.Case]) -> Iterable[Problem]:
    return (case.ours or case.problem for case in selection)


def _transport() -> Iterable[Problem]:
    for problem in (gallery.problem("composite", size=128), *(case.problem for case in cases.materials())):
        if isinstance(problem.conductivity, np.ndarray):
            yield from transport_problems(problem.conductivity, materials=problem.materials)


# Each part, and how many times its problems are timed.
PARTS: dict[str, tuple[Callable[[], Iterable[Problem]], int]] = {
    "65": (lambda: (gallery.problem(name, size=65) for name in gallery.NAMES), 15),
    "257": (lambda: (gallery.problem(name, each, 257) for each in EQUATIONS for name in gallery.NAMES), 9),
    "1025": (lambda: (gallery.problem(name, size=1025) for name in gallery.NAMES), 9),
    "media": (lambda: _ours(cases.materials()), 5),
    "flow": (lambda: _ours(cases.strong_flow()), 3),
    "3d": (lambda: _ours(cases.volumes([128])), 3),
    "transport": (_transport, 3),
    "hard": (lambda: (problem for _, problem, _ in hard_cases(385)), 3),
}

# Reads a problem's path a line, and prints the seconds that validating and solving it took, and the iterations.
_TIMER = """
import json, sys, time
import numpy as np
from ugrid_core import Solver
from ugrid_protocol import parse_problem

solver, last = Solver(), None
for line in sys.stdin:
    if line != last:
        last, arrays = line, dict(np.load(line.strip()))
        keys = json.loads(arrays.pop("scalars").item()) | arrays
        solver.attempt(parse_problem(keys))
    started = time.perf_counter()
    result = solver.attempt(parse_problem(keys))
    seconds = time.perf_counter() - started
    time.sleep(0.002)
    print(seconds, result.iterations, flush=True)
"""


def _timer(tree: Path) -> subprocess.Popen:
    return subprocess.Popen([*python_in(tree), "-c", _TIMER], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def _ask(timer: subprocess.Popen, path: Path) -> list[float]:
    print(path, file=timer.stdin, flush=True)
    return [float(word) for word in timer.stdout.readline().split()]


def _compare(part: str, timers: list[subprocess.Popen], folder: Path) -> list[object]:
    (problems, rounds), found = PARTS[part], []
    for number, problem in enumerate(problems()):
        np.savez(path := folder / f"{part}-{number}.npz", scalars=json.dumps(problem.scalars()), **problem.arrays())
        found.append(np.median([[_ask(timer, path) for timer in timers] for _ in range(rounds)], axis=0))
        path.unlink()
    (then, counted_then), (now, counted_now) = np.transpose(found, (1, 2, 0))
    ratios = [f"{value:.2f}" for value in (geometric_mean(now / then), max(now / then))]
    return [part, len(found), int(counted_then.sum()), int(counted_now.sum()), *ratios]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.earlier", description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=["1025"], help="numbers are sizes of the gallery")
    args = parser.parse_args()
    with ExitStack() as stack:
        folder = unpack(args.commit, Path(stack.enter_context(tempfile.TemporaryDirectory())))
        timers = [stack.enter_context(_timer(tree)) for tree in (folder, ROOT)]
        rows = [_compare(part, timers, folder) for part in args.only]
    print(table(["part", "problems", "iterations then", "now", "time over then", "at worst"], rows))


if __name__ == "__main__":
    main()
