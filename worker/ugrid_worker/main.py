"""A worker's life: announce, warm up, work until told to stop."""

import gc
import logging
import os
import signal
import socket
import time
import warnings

from ugrid_jobs import Store
from ugrid_jobs.allocator import reuse_freed_memory
from ugrid_jobs.claims import Claims
from ugrid_jobs.rq_worker import consume
from ugrid_protocol import AccuracyWarning, InputWarning, WorkerInfo

from .core_share import CoreShare
from .gpu_slot import first_usable
from .heartbeat import Heartbeat
from .settings import WorkerSettings

log = logging.getLogger(__name__)


def _family(settings: WorkerSettings, in_container: bool) -> str:
    """A worker's name without its process id. Containers all have the same low ids, but their own host names."""
    parts = [settings.worker_name] if settings.worker_name else []
    return "-".join(parts + [socket.gethostname()] * (in_container or not parts))


def run_worker(settings: WorkerSettings) -> None:
    started = time.monotonic()
    reuse_freed_memory()
    for category in (AccuracyWarning, InputWarning):  # they go to the caller, in the result
        warnings.simplefilter("ignore", category)
    if settings.threads:
        os.environ |= dict.fromkeys(("UGRID_THREADS", "NUMBA_NUM_THREADS", "OMP_NUM_THREADS"), str(settings.threads))
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # until there is a job to drain
    name = f"{_family(settings, in_container=os.getpid() < 100)}-{os.getpid()}"
    claims = Claims(*settings.store_access)
    with Heartbeat(claims, WorkerInfo(name=name, device=settings.device, backend="")) as heartbeat:
        # These imports take seconds, during which callers should already know that a worker is coming.
        from ugrid_core import Solver
        from ugrid_core.backends.base import DeviceLost
        from ugrid_core.backends.select import gpu_count, why_unusable
        from ugrid_core.blas import one_blas_thread
        from ugrid_core.native.caching import cache_folder
        from ugrid_core.native.cores import share_cores
        from ugrid_core.warmup import warm_up

        from .passing import PassingLanes
        from .runner import Runner

        device, shared = settings.device, cache_folder().parent
        has_choice = device in ("auto", "cuda") and settings.backend != "numba" and gpu_count() > 1
        if has_choice and (slot := first_usable(shared, gpu_count(), why_unusable)):
            device, _held = slot
        try:
            solver = Solver(
                device,
                backend=settings.backend,
                model_dir=settings.model_dir,
                cache_bytes=settings.level_cache,
                factor_memory=settings.factor_memory,
                solve_memory=settings.solve_memory,
            )
        except DeviceLost:
            log.error("The check of the Triton kernels broke the device; starting again without them", exc_info=True)
            heartbeat.start_again(UGRID_BACKEND="torch")
        if solver.backend.device == "cpu" and not settings.threads:
            heartbeat.chores.append(CoreShare(shared, share_cores))
        for reason in solver.models.refused.values():
            log.error(reason)
        log.info("Warming up; the first start on a machine compiles the kernels", extra={"worker": name})
        logging.getLogger("ugrid_core.compiling").disabled = True  # which that has said
        warm_up(solver)
        logging.getLogger("ugrid_core.compiling").disabled = False
        gc.freeze()  # or every full collection would walk torch's and Numba's objects in the middle of a job
        backend = solver.backend
        heartbeat.ready(backend.device, backend.name, solver.models.infos())
        facts = {
            "device": backend.device,
            "backend": backend.name,
            "seconds": round(time.monotonic() - started, 1),
        }
        log.info("Worker ready", extra={"worker": name, **facts})
        runner, stopping = Runner(claims, solver, heartbeat), heartbeat.draining
        # Within these, so that no thread undoes another's settings of the device or of BLAS.
        with backend.working(), one_blas_thread(), PassingLanes(runner, stopping):
            consume(settings.store_url, runner, stopping, lambda: not heartbeat.info.trouble)
    log.info("Worker stopped", extra={"worker": name})


def is_ready(settings: WorkerSettings) -> bool:
    """Whether the store knows a warmed-up worker of this name, which by default is the host's."""
    ready = {
        info.name.rpartition("-")[0]
        for info, _ in Store(settings.store_url).workers()
        if info.state != "starting" and not info.trouble
    }
    return bool(ready & {_family(settings, in_container) for in_container in (False, True)})
