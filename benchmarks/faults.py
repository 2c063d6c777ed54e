"""The service under faults and under load, with real processes on loopback."""

import argparse
import contextlib
import itertools
import json
import random
import re
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from ugrid_client import Client, JobFailed, Poisson, Problem, Result, Stokes
from ugrid_jobs import Store
from ugrid_jobs.claims import TRIAL
from ugrid_protocol import JobError, gallery

from .assembly import assemble
from .outages import of_bucket, of_redis, small_disk
from .processes import BUCKET, Redis, Service, Worker, array_store, bucket, until
from .report import seconds_of

_READY = {"worker": "Worker ready", "API": "Listening", "Redis": "Ready to accept"}


def _problem_and_check(index: int) -> tuple[str, Problem, Callable[[Result], bool]]:
    """All are slow enough for faults to land in them. The checks are closed forms, or an independent matrix."""
    n = 100 + index % 100
    if index % 4 == 1:
        problem = Poisson(shape=(n, 200), sides={}, source=index, capacity=2, times=[1, 3], outputs=["snapshots"])
        return "in time", problem, lambda result: np.allclose(result.snapshots.T, [index / 2, 1.5 * index], rtol=1e-3)
    if index % 4 == 2:
        labels = np.zeros((n, 301), int)
        labels[:, [0, 150, 300]] = 1, 2, 3
        problem = Poisson(terminals=labels, sides={}, outputs=["solution", "terminal_matrix"])
        return "terminals", problem, lambda result: np.allclose(result.terminal_matrix.resistance[0] * n, [0, 150, 300])
    if index % 4 == 3:
        slit, exact = np.pad(np.ones((300, n), bool), [(0, 0), (1, 1)]), (n**3 + 2 * n) / 12 / (n + 2)
        problem = Stokes(pores=slit, outputs=["permeability", "solution"])
        return "Stokes", problem, lambda result: np.isclose(result.permeability.permeability, exact, rtol=1e-3)
    problem = gallery.problem(gallery.NAMES[index % 11], size=(100 + n, 400))
    problem = problem.replace(rhs=float(index), spacing=(1e-3, 1e-2))
    return "steady", problem, lambda result: assemble(problem).residual(result.solution) <= 1e-8


def _failure(error: JobError) -> str:
    """Only one that names a fault which was really made counts as explained."""
    if error.code == "store_failed" and re.search(
        r"AccessDenied|StorageFull|disk that holds .* is full", error.message
    ):
        return "failed, naming the store"
    return "killed three times" if error.code == "worker_died" else f"unexplained: {error.message}"


def _one_batch(client: Client, index: int) -> str:
    problems = [gallery.problem(name, size=65).replace(rhs=index + 1.0) for name in gallery.NAMES]
    try:
        pairs = zip(problems, client.solve_many(problems), strict=True)
    except JobFailed as failed:
        return _failure(failed.job.error)
    return "right" if all(assemble(problem).residual(result.solution) <= 1e-8 for problem, result in pairs) else "wrong"


def _one_job(client: Client, index: int) -> Counter[str]:
    """Every fifth is a batch, and every seventh is cancelled."""
    if index % 5 == 0:
        return Counter(["jobs", "batches", _one_batch(client, index)])
    kind, problem, is_right = _problem_and_check(index)
    job = client.submit(problem)
    if index % 7 == 0:
        job.cancel()
    events, found = list(job.events()), Counter(["jobs", kind] + ["run again"] * (job.info().runs > 1))
    ends = [event.status for event in events if event.status not in (None, "queued", "running")]
    if len(ends) != 1 or events != list(job.events()):
        found["wrong"] += 1
    elif ends == ["cancelled"] and index % 7 == 0:
        found["cancelled"] += 1
    elif ends == ["failed"]:
        found[_failure(job.info().error)] += 1
    else:
        found["right" if is_right(job.result()) else "wrong"] += 1
    job.delete()
    return found


def _left_behind(client: Client, store: Store) -> int:
    """Deletes all jobs, sweeps as the service would once orphans are old enough, and counts the arrays that remain."""
    while jobs := client.jobs(200).jobs:
        for job in jobs:
            client.job(job.id).delete()
    mark = store.announce()
    store.sweep()
    store.remove_orphans(older_than=0)
    names = [name for name, _ in store.shelf.ages("")] if store.shelf else []
    blobs = [name for name in names if not name.startswith((f"{mark}.here", f"{mark}-{TRIAL}"))]
    keys = [key for kind in ("job", "waiting", "turns", "held") for key in store.redis.keys(f"ugrid:{kind}*")]
    return len(blobs) + len(keys) + int(store.totals()["bytes"] != 0)


def fault_run(folder: Path, faults: int, seed: int, arrays: str = "folder", mounts: bool = False) -> dict[str, int]:
    """Solves problems from six threads while workers, API and Redis get SIGKILL, and stores hang, refuse and fill.

    A lost job raises. With `mounts`, an array folder lies on a small disk of its own, if this user may mount one.
    """
    rng, found, done = random.Random(seed), Counter[str](wrong=0), threading.Event()
    with contextlib.ExitStack() as running:
        outages = of_redis(store := running.enter_context(Redis(folder)))
        if arrays == "bucket":
            outages |= of_bucket(running.enter_context(bucket(folder)))
        elif arrays == "folder" and mounts:
            outages |= running.enter_context(small_disk(folder / "arrays"))
        place = BUCKET if arrays == "bucket" else running.enter_context(array_store(arrays, folder))
        workers = [
            running.enter_context(Worker(folder, store.url, name, threads=1, device="cpu", array_store=place))
            for name in "ab"
        ]
        service = running.enter_context(Service(folder, workers=0, redis_url=store.url, array_store=place))
        client = running.enter_context(Client(service.url, retry_for=120))
        client.workers()
        for worker in workers:
            worker.ready()
        permits, numbers = threading.Semaphore(0), itertools.count()

        def keep_solving() -> Counter[str]:
            counts = Counter[str]()
            while permits.acquire() and not done.is_set():
                counts += _one_job(client, next(numbers))
            return counts

        with ThreadPoolExecutor(6) as threads:
            solvers = [threads.submit(keep_solving) for _ in range(6)]
            try:
                kinds = [*_READY, *outages]
                for kind in itertools.islice((k for _ in range(faults) for k in rng.sample(kinds, len(kinds))), faults):
                    victim = rng.choice(workers) if kind == "worker" else service if kind == "API" else store
                    for process, sign in ((victim, _READY.get(kind, _READY["Redis"])), (service, _READY["API"])):
                        process.says(sign)
                    permits.release(3)  # just before the fault, so that it meets jobs at every stage
                    time.sleep(rng.uniform(0.01, 0.25))
                    if kind in outages:
                        with outages[kind]():
                            time.sleep(rng.choice([0.1, 0.2, 0.3, 0.5, 2]))
                    else:
                        victim.kill()
                        victim.start()
                    found[kind if kind in outages else f"kills of {kind}"] += 1
                    time.sleep(rng.uniform(0.05, 0.4))
            finally:
                done.set()
                permits.release(6)
            for solver in solvers:
                found.update(solver.result())
        return dict(found) | {"left behind": _left_behind(client, Store(store.url, place))}


def recovery_seconds(folder: Path) -> float:
    """From SIGKILL of a busy worker until another runs its job."""
    with Service(folder, workers=2) as service, Client(service.url) as client:
        until(lambda: [w.state for w in client.workers()] == ["idle"] * 2, 280, "both workers")
        job = client.submit(Poisson(shape=(1025, 4097), rhs=1, method="ugrid-paper", max_iterations=10_000))
        busy = until(lambda: [w.name for w in client.workers() if w.state == "busy"], 30, "the job to start")
        next(w for w in service.workers() if busy[0].endswith(f"-{w.pid}")).kill()
        killed = time.monotonic()
        until(lambda: job.info().runs == 2, 60, "the job to start again")
        seconds = time.monotonic() - killed
        job.cancel()
        return seconds


def under_load(folder: Path, jobs: int) -> dict[str, Any]:
    """Resident memory after each fifth of `jobs` mixed jobs; then liveness during a 4097² upload."""
    rng, equations = random.Random(0), ["poisson", "helmholtz", "convection_diffusion"]
    with Service(folder) as service, Client(service.url) as client:
        processes = {"api MB": psutil.Process(service.popen.pid), "worker MB": service.workers()[0]}
        found: dict[str, Any] = {name: [] for name in processes}
        for _ in range(5):
            shapes = ((rng.randint(3, 300), rng.randint(3, 300)) for _ in range(jobs // 5))
            results = client.solve_many(
                gallery.problem(rng.choice(gallery.NAMES), rng.choice(equations), s) for s in shapes
            )
            assert all(result.converged for result in results)
            for name, process in processes.items():
                found[name].append(round(process.memory_info().rss / 1e6))
        row = json.dumps(np.linspace(0, 1, 4097).round(6).tolist()).encode()
        pieces = [b'{"equation": "poisson", "rtol": 0.01, "rhs": [' + row, *[b"," + row] * 4096, b"]}"]
        with ThreadPoolExecutor() as threads:
            upload = threads.submit(
                service.http.post,
                "/solve",
                content=iter(pieces),
                headers={"Content-Type": "application/json"},
            )
            waits = []
            while not upload.done():
                waits += seconds_of(lambda: service.http.get("/health/live").raise_for_status(), 1)
                time.sleep(0.01)
        upload.result().raise_for_status()
        return found | {"liveness ms": {"median": round(np.median(waits) * 1e3), "worst": round(max(waits) * 1e3)}}


def main() -> None:
    counts = {"redis": 400, "folder": 700, "bucket": 900}
    runs = {kind: partial(fault_run, faults=n, seed=n, arrays=kind, mounts=True) for kind, n in counts.items()}
    runs |= {"recovery": recovery_seconds, "load": partial(under_load, jobs=5000)}
    parser = argparse.ArgumentParser(prog="python -m benchmarks.faults", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(runs), default=list(runs))
    for name in parser.parse_args().only:
        with tempfile.TemporaryDirectory() as scratch:
            print(f"{name}: {runs[name](Path(scratch))}", flush=True)


if __name__ == "__main__":
    main()
