"""How long one key's 65² job waits on a single worker, behind another key's work."""

import random
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ugrid_client import Client, Problem, Stokes, gallery

from .processes import Service
from .report import table

TRIALS = 100


def backlogs() -> Iterator[tuple[str, list[Problem]]]:
    for size in (257, 600, 1025):
        yield f"300 jobs of {size}²", [gallery.problem("cat", size=size).replace(rhs=n + 1.0) for n in range(300)]
    rock = gallery.problem("rock", size=256)
    yield "diffusion at 256³", [rock]
    yield "permeability at 256³", [Stokes(pores=rock.conductivity != 0)]


def waits_behind(other: Client, own: Client, backlog: list[Problem]) -> list[tuple[float, float]]:
    """The seconds in the queue, and those until the result is back. Only trials within the backlog count."""
    small, rng, found = gallery.problem("cat", size=65), random.Random(0), list[tuple[float, float]]()
    while len(found) < TRIALS:
        blocker = other.submit(Stokes(pores=np.random.default_rng(0).random((150,) * 3) < 0.7, tolerance=1e-8))
        jobs = [other.submit(problem) for problem in backlog]  # which pile up behind that
        blocker.delete()
        while len(found) < TRIALS:
            time.sleep(rng.uniform(0, 0.1))
            started = time.perf_counter()
            trial = own.solve(small).timings.queue_s, time.perf_counter() - started
            if jobs[-1].info().ended:
                break
            found.append(trial)
        for job in reversed(jobs):
            job.delete()
    return found


def main() -> None:
    with (
        tempfile.TemporaryDirectory() as folder,
        Service(Path(folder), api_keys="other,own", max_stored="16GiB") as service,
        Client(service.url, "other") as other,
        Client(service.url, "own") as own,
    ):
        rows = []
        for name, backlog in backlogs():
            queued, total = 1e3 * np.transpose(waits_behind(other, own, backlog))
            figures = (np.median(queued), np.percentile(queued, 95), np.percentile(total, 95), total.max())
            rows.append([name, *(f"{each:.0f}" for each in figures)])
    print(table(["ms, behind", "median wait", "95% wait", "95% to the result", "worst to the result"], rows))


if __name__ == "__main__":
    main()
