"""The thread that speaks for a worker while its main thread is in a kernel. Kernels release the GIL."""

import contextlib
import logging
import os
import sys
import threading
from collections.abc import Callable
from typing import NoReturn

from ugrid_jobs import StoreUnavailable
from ugrid_jobs.claims import Claim, Claims
from ugrid_protocol import JobError, ModelInfo, WorkerInfo

from .clock import SharedClock

log = logging.getLogger(__name__)

# How long past its time limit a job may take to reach the end of an iteration.
GRACE_SECONDS = 2.0
_DRAINING = "The worker is finishing its jobs, and then stops"


def over_time(claim: Claim) -> JobError:
    return JobError(
        code="time_limit",
        message=f"The job ran past its time limit of {claim.time_limit:g} s. Use a coarser grid or a looser "
        "tolerance, or raise the service's UGRID_TIME_LIMIT.",
    )


class Heartbeat:
    def __init__(self, claims: Claims, info: WorkerInfo) -> None:
        self.claims, self.info = claims, info
        self.models: list[ModelInfo] = []
        self.running: list[Claim] = []  # whose leases are kept: a job, and perhaps short ones that pass it
        self.clock = SharedClock()  # for their time limits
        self.chores: list[Callable[[], None]] = [self._look_after_store]  # done each second
        self.draining = threading.Event()  # set once the worker has been told to stop
        self._changed, self._away = True, False
        self._lock, self._stopped = threading.Lock(), threading.Event()

    def __enter__(self) -> "Heartbeat":
        self._look_after_store()
        self._beat()
        # Apart, so that an array store that hangs does not let the leases run out.
        for name, step in (("heartbeat", self._tick), ("upkeep", self._do_chores)):
            threading.Thread(target=self._each_second, args=(step,), name=name, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped.set()
        with self._lock, contextlib.suppress(StoreUnavailable):
            self.claims.leave(self.info.name)

    def ready(self, device: str, backend: str, models: list[ModelInfo]) -> None:
        with self._lock:
            self.info = self.info.model_copy(update={"device": device, "backend": backend, "state": "idle"})
            self.models, self._changed = models, True
        self._beat()

    def _each_second(self, step: Callable[[], None]) -> None:
        while not self._stopped.wait(1.0):
            try:
                step()
            except Exception:
                log.exception("Heartbeat failed")

    def _tick(self) -> None:
        for claim in self.running[:]:
            if self.clock.now() > claim.deadline + GRACE_SECONDS:
                self._abandon(claim)
        self._beat()
        with contextlib.suppress(StoreUnavailable):
            self.claims.recover()

    def _do_chores(self) -> None:
        for chore in self.chores:
            chore()

    def _look_after_store(self) -> None:
        with contextlib.suppress(StoreUnavailable):
            trouble = _DRAINING if self.draining.is_set() else self.claims.trouble()
            if trouble != self.info.trouble:
                level = logging.INFO if trouble in (None, _DRAINING) else logging.ERROR
                log.log(level, trouble or "The arrays can be reached again")
                with self._lock:
                    self.info.trouble, self._changed = trouble, True
                self._beat()
            self.claims.tidy()

    def _beat(self) -> None:
        with self._lock:
            if self._stopped.is_set():
                return
            running = self.running[:]
            if self.info.state != "starting":
                self.info.state = "busy" if running else "idle"
            try:
                self.claims.beat(self.info, self.models, running, self._changed)
                self._changed = self._away = False
            except StoreUnavailable as error:
                if not self._away:
                    log.warning("%s; trying again each second", error)
                self._away = True

    def _abandon(self, claim: Claim) -> NoReturn:
        """A native call cannot be interrupted, so the process replaces itself with a fresh worker."""
        log.error("Job is over its time limit inside a native call; restarting", extra={"job_id": claim.job_id})
        with contextlib.suppress(StoreUnavailable):
            self.claims.finish(claim, None, over_time(claim))
        self.start_again()

    def start_again(self, **settings: str) -> NoReturn:
        """Replaces this process with a fresh worker, with some variables of its environment changed."""
        with contextlib.suppress(StoreUnavailable):
            self.claims.leave(self.info.name)
        os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], os.environ | settings)
