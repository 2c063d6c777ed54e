"""What the service adds to a solve, in this tree and in an earlier commit. The two take turns, so noise hits both."""

import argparse
import statistics
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from ugrid_client import Client, Problem, gallery

from .processes import Service
from .report import table
from .trees import ROOT, python_in, unpack


def overhead(client: Client, problem: Problem) -> float:
    started = time.perf_counter()
    timings = client.solve(problem).timings
    return time.perf_counter() - started - timings.setup_s - timings.solve_s


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.overhead", description=__doc__)
    parser.add_argument("commit")
    with ExitStack() as running:
        old, new = (Path(running.enter_context(tempfile.TemporaryDirectory())) for _ in range(2))
        clients, rows = [], []
        for folder, tree in ((old, unpack(parser.parse_args().commit, old)), (new, ROOT)):
            service = running.enter_context(Service(folder, [*python_in(tree), "-m", "ugrid_cli"]))
            clients.append(running.enter_context(Client(service.url)))
        for size, rounds in ((65, 100), (257, 40), (1025, 15)):
            problem, seconds = gallery.problem("cat", size=size), ([], [])
            for _ in range(rounds):
                for client, found in zip(clients, seconds, strict=True):
                    found += [overhead(client, problem) for _ in range(10)]
            before, now = map(statistics.median, seconds)
            rows.append([f"{size}²", f"{before * 1e3:.2f}", f"{now * 1e3:.2f}", f"{now / before:.2f}"])
    print(table(["Median ms beside set-up and solve", "then", "now", "ratio"], rows))


if __name__ == "__main__":
    main()
