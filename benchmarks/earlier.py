"""The Poisson gallery at 1025², in this tree and in an earlier commit. The two take turns, so noise hits both."""

import argparse
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from ugrid_protocol import gallery

from .trees import ROOT, python_in, unpack

ROUNDS = 15

# Reads a case's name a line, and prints the seconds that validating and solving it took, and the iterations.
_TIMER = """
import sys, time
from ugrid_core import Solver
from ugrid_protocol import gallery

solver, problems = Solver(), {name: gallery.problem(name, size=1025) for name in gallery.NAMES}
for line in sys.stdin:
    solver.solve(problem := problems[line.strip()])
    keys = {key: getattr(problem, key) for key in problem.model_fields_set}
    started = time.perf_counter()
    result = solver.solve(type(problem)(**keys))
    seconds = time.perf_counter() - started
    time.sleep(0.01)
    print(seconds, result.iterations, flush=True)
"""


def _timer(tree: Path) -> subprocess.Popen:
    return subprocess.Popen([*python_in(tree), "-c", _TIMER], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def _ask(timer: subprocess.Popen, name: str) -> list[float]:
    print(name, file=timer.stdin, flush=True)
    return [float(word) for word in timer.stdout.readline().split()]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.earlier", description=__doc__)
    parser.add_argument("commit")
    commit = parser.parse_args().commit
    with ExitStack() as stack:
        folder = unpack(commit, Path(stack.enter_context(tempfile.TemporaryDirectory())))
        timers = [stack.enter_context(_timer(tree)) for tree in (folder, ROOT)]
        runs = [[[_ask(timer, name) for timer in timers] for name in gallery.NAMES] for _ in range(ROUNDS)]
    (then, counted_then), (now, counted_now) = np.median(runs, axis=0).sum(axis=0)
    print(f"{counted_now:.0f} iterations against {counted_then:.0f}, and {now / then:.3f} times the time.")


if __name__ == "__main__":
    main()
