"""Through SDK, HTTP, store and worker, with the default settings of `ugrid serve`."""

import itertools
import math
import statistics
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import rq
from redis import Redis

from ugrid_client import Client
from ugrid_core import solve
from ugrid_protocol import Problem, gallery
from ugrid_protocol.nodes import free_nodes

from .assembly import assemble
from .peers import Peer
from .processes import Process, Service, peak_memory
from .report import geometric_mean, seconds_of, table
from .versus import REPEATS, Ours

_CHANGES = itertools.count(1)


def _unseen(problem: Problem) -> Problem:
    """The same problem with one more node fixed, which the worker's level cache does not know."""
    mask = np.zeros(problem.shape, bool) if problem.boundary_mask is None else problem.boundary_mask.copy()
    mask.flat[np.flatnonzero(free_nodes(problem)).take(next(_CHANGES), mode="wrap")] = True
    return problem.replace(boundary_mask=mask)


def _round_trips(client: Client, problem: Problem, repeats: int) -> list[dict[str, float]]:
    trips, answers = [], []
    for _ in range(repeats):
        fresh = _unseen(problem)
        started = time.perf_counter()
        result = client.solve(fresh)
        total, timings = time.perf_counter() - started, result.timings
        assert not result.levels_reused
        answers.append((fresh, result.solution))
        parts = {"queue": timings.queue_s, "set-up": timings.setup_s, "solve": timings.solve_s}
        trips.append(parts | {"transport": total - sum(parts.values()), "total": total})
    for posed, solution in answers:
        assert assemble(posed).residual(solution) <= 1.01 * posed.rtol
    return trips


def _empty_rq_job(service: Service, folder: Path) -> float:
    """From enqueue to result, with a stock non-forking worker on the same store."""
    url = service.workers()[0].environ()["UGRID_REDIS_URL"]
    command = [
        sys.executable,
        "-m",
        "rq.cli",
        "worker",
        "-w",
        "rq.SimpleWorker",
        "--quiet",
        "--url",
        url,
        "empty",
    ]
    with Process(command, folder / "rq.log"):
        queue = rq.Queue("empty", connection=Redis.from_url(url))

        def trip() -> None:
            assert queue.enqueue("os.getpid").latest_result(timeout=4)

        time.sleep(1)
        return statistics.median(seconds_of(trip, 300))


def _many(client: Client, count: int = 500) -> dict[str, float]:
    """Seconds for so many problems of 65², each with a mask and a source of its own."""
    shapes = [gallery.problem(name, size=65) for name in gallery.NAMES]
    times: dict[str, list[float]] = {"service": [], "in process": []}
    for _ in range(3):
        problems = [shapes[index % len(shapes)] for index in range(count)]
        problems = [
            _unseen(each).replace(rhs=each.rhs + np.full(each.shape, index)) for index, each in enumerate(problems)
        ]
        times["service"] += seconds_of(lambda problems=problems: list(client.solve_many(problems)), 1)
        times["in process"] += seconds_of(lambda problems=problems: [solve(each) for each in problems], 1)
    return {name: min(each) for name, each in times.items()}


def _cost_of_a_job(service: Service, client: Client, problem: Problem, count: int) -> dict[str, float]:
    """CPU seconds in each process."""
    worker = service.workers()[0]
    processes = {"API": psutil.Process(service.popen.pid), "worker": worker}
    processes["store"] = next(child for child in service.children() if child != worker)
    problems, before = (
        [_unseen(problem) for _ in range(count)],
        {name: sum(p.cpu_times()[:2]) for name, p in processes.items()},
    )
    for each in problems:
        client.solve(each)
    return {name: (sum(process.cpu_times()[:2]) - before[name]) / count for name, process in processes.items()}


def measure(peers: list[Peer]) -> dict[str, Any]:
    found: dict[str, Any] = {"large": {}}
    hypre = [peer for peer in peers if peer.name == "PFMG"]
    with (
        tempfile.TemporaryDirectory() as folder,
        Service(Path(folder)) as service,
        Client(service.url) as client,
    ):
        for name in gallery.NAMES:
            system = assemble(gallery.problem(name, size=1025))
            theirs = min(
                (run.seconds for peer in hypre for run in peer.run(system, [1e-8] * REPEATS)), default=math.nan
            )
            here = min(run.seconds for run in Ours().run(system, [1e-8] * REPEATS))
            best = min(_round_trips(client, system.problem, REPEATS), key=lambda trip: trip["total"])
            found["large"][name] = best | {"hypre": theirs, "in process": here}
        found["many"] = _many(client)
        found["cost"] = {
            f"{n}²": _cost_of_a_job(service, client, gallery.problem("cat", size=n), count)
            for n, count in ((65, 300), (1025, 40))
        }
        small = _round_trips(client, gallery.problem("cat", size=65), 300)
        found["small"] = {part: statistics.median(trip[part] for trip in small) for part in small[0]}
        found["empty_rq_job"] = _empty_rq_job(service, Path(folder))
        started = time.perf_counter()
        result = client.solve(gallery.problem("poisson_square", size=4097))
        assert np.isfinite(result.solution).all()
        found["huge"] = {
            "seconds": time.perf_counter() - started,
            "worker_bytes": peak_memory(service.workers()[0].pid),
        }
    return found


def summary(found: dict[str, Any]) -> str:
    large, small, parts, many = list(found["large"].values()), found["small"], list(found["small"]), found["many"]
    rows = [
        ["65², median of 300", *(f"{small[part] * 1e3:.1f}" for part in parts)],
        [
            "1025², mean of the gallery",
            *(f"{statistics.mean(trip[part] for trip in large) * 1e3:.1f}" for part in parts),
        ],
    ]
    here, theirs = (geometric_mean(trip["total"] / trip[other] for trip in large) for other in ("in process", "hypre"))
    costs = ([size, *(f"{seconds * 1e3:.1f}" for seconds in cost.values())] for size, cost in found["cost"].items())
    lines = [
        f"At 1025² to 1e-8 it takes {here:.2f} times as long as in process, "
        f"and hypre {1 / theirs:.2f} times as long as it.",
        f"500 problems of 65² take {many['service']:.2f} s, "
        f"or {many['service'] / many['in process']:.2f} times as long as in process.",
        table(["CPU ms a job", *found["cost"]["65²"]], costs),
        f"A 65² solve takes {small['total'] / found['empty_rq_job']:.2f} times an empty RQ job "
        f"({found['empty_rq_job'] * 1e3:.1f} ms).",
        f"4097² takes {found['huge']['seconds']:.1f} s, "
        f"and the worker peaks at {found['huge']['worker_bytes'] / 1e9:.2f} GB.",
    ]
    return "\n\n".join([table(["ms", *parts], rows), *lines])
