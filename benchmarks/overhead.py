"""What the service adds to a solve, in this tree and in an earlier commit. The two take turns, so noise hits both."""

import argparse
import statistics
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from ugrid_client import Client, Problem, gallery

from .processes import Service
from .report import table
from .trees import ROOT, python_in, unpack

ROUNDS = {65: 40, 257: 30, 1025: 10}  # of ten solves, by size


def overhead(client: Client, problem: Problem) -> float:
    started = time.perf_counter()
    timings = client.solve(problem).timings
    return time.perf_counter() - started - timings.setup_s - timings.solve_s


def one_start(trees: list[Path]) -> list[list[float]]:
    """For each size and tree, the median seconds through a service that is started for this."""
    medians = []
    with ExitStack() as running:
        clients = []
        for tree in trees:
            folder = Path(running.enter_context(tempfile.TemporaryDirectory()))
            service = running.enter_context(Service(folder, [*python_in(tree), "-m", "ugrid_cli"]))
            clients.append(running.enter_context(Client(service.url)))
        for size, rounds in ROUNDS.items():
            problem, seconds = gallery.problem("cat", size=size), [[] for _ in trees]
            for _ in range(rounds):
                for client, found in zip(clients, seconds, strict=True):
                    found += [overhead(client, problem) for _ in range(10)]
            medians.append([statistics.median(found) for found in seconds])
    return medians


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.overhead", description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--starts", type=int, default=7, help="the same code differs by some 3%% from start to start")
    options, rows = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as folder:
        trees = [unpack(options.commit, Path(folder)), ROOT]
        starts = np.array([one_start(trees) for _ in range(options.starts)])
    for size, (before, now) in zip(ROUNDS, starts.transpose(1, 2, 0), strict=True):
        ratios = now / before
        figures = (f"{np.median(each):.2f}" for each in (before * 1e3, now * 1e3, ratios))
        rows.append([f"{size}²", *figures, f"{ratios.min():.2f} to {ratios.max():.2f}"])
    print(table(["Median ms beside set-up and solve", "then", "now", "ratio", "range over the starts"], rows))


if __name__ == "__main__":
    main()
