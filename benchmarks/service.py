"""Through SDK, HTTP, store and worker, with the default settings of `ugrid serve`."""

import itertools
import statistics
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import rq
from redis import Redis

from ugrid_client import Client
from ugrid_protocol import Problem, gallery
from ugrid_protocol.nodes import free_nodes

from .assembly import assemble
from .peers import Peer
from .processes import Process, Service, peak_memory
from .report import geometric_mean, seconds_of, table
from .versus import REPEATS, Row, fastest_peer

_CHANGES = itertools.count(1)


def _unseen(problem: Problem) -> Problem:
    """The same problem with one more node fixed, which the worker's level cache does not know."""
    mask = np.zeros(problem.shape, bool) if problem.boundary_mask is None else problem.boundary_mask.copy()
    mask.flat[np.flatnonzero(free_nodes(problem))[next(_CHANGES)]] = True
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


def measure(rows: list[Row], peers: list[Peer]) -> dict[str, Any]:
    """`rows` tell which peer was fastest. The machine's speed drifts, so it runs again, and its best time counts."""
    wanted = ("gallery", "poisson", (1025, 1025), 1e-8)
    chosen = [r for r in rows if (r["source"], r["equation"], tuple(r["shape"]), r["tolerance"]) == wanted]
    chosen = [row for row in chosen if fastest_peer(row)]
    found: dict[str, Any] = {"large": {}}
    with (
        tempfile.TemporaryDirectory() as folder,
        Service(Path(folder)) as service,
        Client(service.url) as client,
    ):
        for row in chosen:
            system = assemble(gallery.problem(row["case"], size=1025))
            peer = next(peer for peer in peers if peer.name == fastest_peer(row))
            again = [run.seconds for run in peer.run(system, [1e-8] * REPEATS)]
            theirs = min(row["solvers"][peer.name]["seconds"], *again)
            best = min(_round_trips(client, system.problem, REPEATS), key=lambda trip: trip["total"])
            found["large"][row["case"]] = best | {"peer": theirs}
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
    large, small, parts = list(found["large"].values()), found["small"], list(found["small"])
    rows = [["65², median of 300", *(f"{small[part] * 1e3:.1f}" for part in parts)]]
    lines = []
    if large:
        rows.append(
            [
                "1025², mean of the gallery",
                *(f"{statistics.mean(t[p] for t in large) * 1e3:.1f}" for p in parts),
            ]
        )
        ratios = [trip["peer"] / trip["total"] for trip in large]
        lines.append(
            f"At 1025² to 1e-8, the fastest peer in process takes {geometric_mean(ratios):.2f} times as long "
            f"(lowest {min(ratios):.2f})."
        )
    lines += [
        f"A 65² solve takes {small['total'] / found['empty_rq_job']:.2f} times an empty RQ job "
        f"({found['empty_rq_job'] * 1e3:.1f} ms).",
        f"4097² takes {found['huge']['seconds']:.1f} s, "
        f"and the worker peaks at {found['huge']['worker_bytes'] / 1e9:.2f} GB.",
    ]
    return "\n\n".join([table(["ms", *parts], rows), *lines])
