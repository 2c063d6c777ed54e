"""A worker's life: announce, warm up, work until told to stop."""

import gc
import logging
import os
import signal
import socket
import threading
import time
import warnings

from ugrid_jobs import Store
from ugrid_jobs.allocator import reuse_freed_memory
from ugrid_jobs.claims import Claims
from ugrid_jobs.rq_worker import consume
from ugrid_protocol import AccuracyWarning, WorkerInfo

from .gpu_slot import take_slot
from .heartbeat import Heartbeat
from .settings import WorkerSettings

log = logging.getLogger(__name__)


def run_worker(settings: WorkerSettings) -> None:
    started = time.monotonic()
    reuse_freed_memory()
    warnings.simplefilter("ignore", AccuracyWarning)  # it goes to the caller, in the result
    if settings.threads:
        os.environ["NUMBA_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = str(settings.threads)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # until there is a job to drain
    name = f"{settings.worker_name or socket.gethostname()}-{os.getpid()}"
    claims = Claims(*settings.store_access)
    with Heartbeat(claims, WorkerInfo(name=name, device=settings.device, backend="")) as heartbeat:
        # These imports take seconds, during which callers should already know that a worker is coming.
        from ugrid_core import Solver
        from ugrid_core.backends.select import gpu_count
        from ugrid_core.native.caching import cache_folder
        from ugrid_core.warmup import warm_up

        from .runner import Runner

        device = settings.device
        if device in ("auto", "cuda") and gpu_count() > 1:
            index, _held = take_slot(cache_folder().parent, gpu_count())
            device = f"cuda:{index}"
        solver = Solver(
            device,
            model_dir=settings.model_dir,
            cache_bytes=settings.level_cache,
            factor_memory=settings.factor_memory,
            solve_memory=settings.solve_memory,
        )
        for reason in solver.models.refused.values():
            log.error(reason)
        log.info("Warming up; the first start on a machine compiles the kernels", extra={"worker": name})
        warm_up(solver)
        gc.freeze()  # or every full collection would walk torch's and Numba's objects in the middle of a job
        backend = solver.backend
        heartbeat.ready(backend.device, backend.name, solver.models.infos())
        facts = {
            "device": backend.device,
            "backend": backend.name,
            "seconds": round(time.monotonic() - started, 1),
        }
        log.info("Worker ready", extra={"worker": name, **facts})
        consume(
            settings.store_url, Runner(claims, solver, heartbeat), threading.Event(), lambda: not heartbeat.info.trouble
        )
    log.info("Worker stopped", extra={"worker": name})


def is_ready(settings: WorkerSettings) -> bool:
    """Whether the store knows a warmed-up worker of this name, which by default is the host's."""
    ready = {
        info.name.rpartition("-")[0]
        for info, _ in Store(settings.store_url).workers()
        if info.state != "starting" and not info.trouble
    }
    return (settings.worker_name or socket.gethostname()) in ready
