"""The service under faults and under load, with real processes on loopback."""

import argparse
import contextlib
import itertools
import json
import random
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from ugrid_client import Client, Poisson
from ugrid_jobs import Store
from ugrid_protocol import gallery

from .assembly import assemble
from .processes import ARRAY_STORES, Redis, Service, Worker, array_store, until
from .report import seconds_of

_READY = {"worker": "Worker ready", "API": "Listening", "Redis": "Ready to accept"}


def _one_job(client: Client, index: int) -> Counter[str]:
    """Every fifth is a batch, and every seventh is cancelled."""
    if index % 5 == 0:
        problems = [gallery.problem(name, size=65).replace(rhs=index + 1.0) for name in gallery.NAMES]
        right = all(
            assemble(p).residual(r.solution) <= 1e-8 for p, r in zip(problems, client.solve_many(problems), strict=True)
        )
        return Counter(["jobs", "batches", "right" if right else "wrong"])
    problem = gallery.problem(gallery.NAMES[index % 11], size=(200 + index % 100, 400))
    problem = problem.replace(rhs=float(index), spacing=(1e-3, 1e-2))  # slow enough for kills to land in it
    job = client.submit(problem)
    if index % 7 == 0:
        job.cancel()
    events, found = list(job.events()), Counter(["jobs"] + ["run again"] * (job.info().runs > 1))
    ends = [event.status for event in events if event.status not in (None, "queued", "running")]
    if len(ends) != 1 or events != list(job.events()):
        found["wrong"] += 1
    elif ends == ["cancelled"] and index % 7 == 0:
        found["cancelled"] += 1
    elif ends == ["failed"] and job.info().error.code == "worker_died":
        found["killed three times"] += 1
    else:
        found["right" if assemble(problem).residual(job.result().solution) <= 1e-8 else "wrong"] += 1
    return found


def _left_behind(client: Client, store: Store) -> int:
    """Deletes all jobs, sweeps as the service would once orphans are old enough, and counts the arrays that remain."""
    while jobs := client.jobs(200).jobs:
        for job in jobs:
            client.job(job.id).delete()
    mark = store.announce()
    store.sweep()
    store.remove_orphans(older_than=0)
    blobs = [name for name, _ in store.shelf.ages("") if name != f"{mark}.here"] if store.shelf else []
    return len(blobs) + len(store.redis.keys("ugrid:job:*")) + int(store.totals()["bytes"] != 0)


def fault_run(folder: Path, kills: int, seed: int, arrays: str = "folder") -> dict[str, int]:
    """Solves problems from six threads while workers, API and Redis are killed with SIGKILL. A lost job raises."""
    rng, found, done = random.Random(seed), Counter[str](wrong=0), threading.Event()
    with contextlib.ExitStack() as running:
        store, place = running.enter_context(Redis(folder)), running.enter_context(array_store(arrays, folder))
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
                for kind in itertools.islice(
                    (kind for _ in range(kills) for kind in rng.sample(list(_READY), 3)), kills
                ):
                    victim = rng.choice(workers) if kind == "worker" else service if kind == "API" else store
                    for process, sign in ((victim, _READY[kind]), (service, _READY["API"])):
                        process.says(sign)
                    permits.release(3)  # just before the kill, so that it meets jobs at every stage
                    time.sleep(rng.uniform(0.02, 0.5))
                    victim.kill()
                    found[f"kills of {kind}"] += 1
                    victim.start()
                    time.sleep(rng.uniform(0.1, 0.9))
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
    runs = {kind: partial(fault_run, kills=168, seed=seed, arrays=kind) for seed, kind in enumerate(ARRAY_STORES)}
    runs |= {"recovery": recovery_seconds, "load": partial(under_load, jobs=5000)}
    parser = argparse.ArgumentParser(prog="python -m benchmarks.faults", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(runs), default=list(runs))
    for name in parser.parse_args().only:
        with tempfile.TemporaryDirectory() as scratch:
            print(f"{name}: {runs[name](Path(scratch))}", flush=True)


if __name__ == "__main__":
    main()
