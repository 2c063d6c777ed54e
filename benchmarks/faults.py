"""The service under faults and under load, with real processes on loopback."""

import contextlib
import json
import random
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from ugrid_client import Client, Poisson
from ugrid_protocol import gallery

from .assembly import assemble
from .processes import Redis, Service, Worker, until
from .report import seconds_of


def fault_run(folder: Path, jobs: int, seed: int) -> dict[str, Any]:
    """Solves `jobs` problems from six threads while workers, API and Redis are killed with SIGKILL."""
    rng, kills, done = random.Random(seed), Counter(worker=0, api=0, redis=0), threading.Event()
    with contextlib.ExitStack() as running:
        store = running.enter_context(Redis(folder))
        workers = [running.enter_context(Worker(folder, store.url, name, threads=1)) for name in "ab"]
        service = running.enter_context(Service(folder, workers=0, redis_url=store.url))
        client = running.enter_context(Client(service.url, retry_for=120))
        client.workers()
        for worker in workers:
            worker.ready()
        permits = threading.Semaphore(0)

        def solve(index: int) -> tuple[bool, bool]:
            problem = gallery.problem(gallery.NAMES[index % 11], size=(200 + index, 500))
            problem = problem.replace(rhs=float(index), spacing=(1e-3, 1e-2))  # slow enough for kills to land in it
            permits.acquire()
            job = client.submit(problem)
            events = list(job.events())
            right = assemble(problem).residual(job.result().solution) <= 1e-8
            ends = [event.status for event in events if event.status not in (None, "queued", "running")]
            return right, ends == ["succeeded"] and events == list(job.events())

        def kill_at_random() -> None:
            """Jobs are let in just before each kill, so that it meets them at every stage."""
            while not done.is_set() and kills.total() < jobs // 6:
                for kind in rng.sample(list(kills), 3):
                    victim = rng.choice(workers) if kind == "worker" else service if kind == "api" else store
                    victim.says({"worker": "Worker ready", "api": "Listening", "redis": "Ready to accept"}[kind])
                    permits.release(6)
                    time.sleep(rng.uniform(0.02, 0.4))
                    victim.kill()
                    kills[kind] += 1
                    time.sleep(rng.uniform(0, 0.5))
                    victim.start()
                    time.sleep(rng.uniform(1, 3))

        with ThreadPoolExecutor(7) as threads:
            killer = threads.submit(kill_at_random)
            killer.add_done_callback(lambda _: permits.release(jobs))
            try:
                right, once = map(sum, zip(*threads.map(solve, range(jobs)), strict=True))
            finally:
                done.set()
            killer.result()
        client.workers()
        stored = [page := client.jobs(200)]
        while page.next_cursor:
            stored.append(page := client.jobs(200, page.next_cursor))
        runs = [job.runs for page in stored for job in page.jobs]
    return {
        "jobs": jobs,
        "right": right,
        "ended once": once,
        "stored": len(runs),
        "run again": sum(r > 1 for r in runs),
        "kills": dict(kills),
    }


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


if __name__ == "__main__":
    for name, measure in {
        "Fault run": lambda folder: fault_run(folder, 300, seed=0),
        "Seconds until a killed worker's job runs again": recovery_seconds,
        "5,000 jobs, then a 4097² upload as JSON lists": lambda folder: under_load(folder, 5000),
    }.items():
        with tempfile.TemporaryDirectory() as scratch:
            print(f"{name}: {measure(Path(scratch))}", flush=True)
