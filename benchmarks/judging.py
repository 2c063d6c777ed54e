"""What the sweeps of time, terminals and permeability share. Sizes are in units of a problem's tolerance."""

import argparse
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import NamedTuple

import numba
import numpy as np

from .report import table

WRONG = 3


class Judged(NamedTuple):
    seed: int
    outcome: str
    sizes: dict[str, float]  # by what was compared
    solves: int = 0
    estimate: float | None = None  # over the true error


Judge = Callable[[int, int], Judged]  # from a seed, and the largest side of a 2D grid


def _judge_or_crash(judge: Judge, seed: int, largest: int) -> Judged:
    try:
        return judge(seed, largest)
    except Exception as error:  # the other seeds are still worth knowing
        return Judged(seed, f"crashed: {error!r}", {})


def sweep(judge: Judge, seeds: range, largest: int, processes: int = 1) -> list[Judged]:
    if processes == 1:
        return [judge(seed, largest) for seed in seeds]
    with ProcessPoolExecutor(processes, get_context("spawn"), numba.set_num_threads, (1,)) as pool:
        return list(pool.map(partial(_judge_or_crash, judge, largest=largest), seeds, chunksize=5))


def wrong_in_silence(judged: list[Judged]) -> list[tuple[int, str, float]]:
    return [
        (each.seed, name, float(f"{size:.2g}"))
        for each in judged
        for name, size in each.sizes.items()
        if not size <= WRONG
    ]


def main(module: str, about: str, judge: Judge) -> None:
    parser = argparse.ArgumentParser(prog=f"python -m benchmarks.{module}", description=about)
    parser.add_argument("--count", type=int, default=2000)
    parser.add_argument("--first", type=int, default=0, help="seed")
    parser.add_argument("--largest", type=int, default=30, help="side of a 2D grid")
    parser.add_argument("--processes", type=int, default=2)
    args = parser.parse_args()
    judged = sweep(judge, range(args.first, args.first + args.count), args.largest, args.processes)
    outcomes = Counter(each.outcome for each in judged).most_common()
    print(
        table(
            ["outcome", "runs", "first seeds"],
            ([name, count, [e.seed for e in judged if e.outcome == name][:8]] for name, count in outcomes),
        )
    )
    rows = []
    for name in sorted({name for each in judged for name in each.sizes}):
        sizes = {each.seed: each.sizes[name] for each in judged if name in each.sizes}
        rows.append([name, len(sizes), f"{max(sizes.values()):.2g}", max(sizes, key=sizes.get)])
    print("\n" + table(["compared", "runs", "worst, in tolerances", "its seed"], rows))
    print(f"\nWrong in silence: {wrong_in_silence(judged)}.")
    if estimates := [each.estimate for each in judged if each.estimate is not None]:
        ratios = np.quantile(estimates, [0, 0.05, 0.5, 0.95])
        print("The estimate over the error: least {:.2g}, 5% {:.2g}, median {:.2g}, 95% {:.2g}.".format(*ratios))
    most = sorted(judged, key=lambda each: -each.solves)[:5]
    print(
        f"Solves: median {np.median([each.solves for each in judged]):g}, most { ({e.seed: e.solves for e in most}) }."
    )
