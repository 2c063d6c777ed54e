"""The thread that speaks for a worker while its main thread is in a kernel. Kernels release the GIL."""

import contextlib
import logging
import os
import sys
import threading
import time
from typing import NoReturn

from ugrid_jobs import StoreUnavailable
from ugrid_jobs.claims import Claim, Claims
from ugrid_protocol import JobError, ModelInfo, WorkerInfo

log = logging.getLogger(__name__)

# How long past its time limit a job may take to reach the end of an iteration.
GRACE_SECONDS = 2.0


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
        self.claim: Claim | None = None  # the job whose lease is kept
        self.deadline = float("inf")  # of its solve, by time.monotonic
        self._changed, self._away = True, False
        self._lock, self._stopped = threading.Lock(), threading.Event()

    def __enter__(self) -> "Heartbeat":
        self._beat()
        threading.Thread(target=self._run, name="heartbeat", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped.set()
        with self._lock, contextlib.suppress(StoreUnavailable):
            self.claims.leave(self.info.name)

    def ready(self, device: str, backend: str, models: list[ModelInfo]) -> None:
        with self._lock:
            self.info = WorkerInfo(name=self.info.name, device=device, backend=backend, state="idle")
            self.models, self._changed = models, True
        self._beat()

    def _run(self) -> None:
        while not self._stopped.wait(1.0):
            claim = self.claim
            if claim and time.monotonic() > self.deadline + GRACE_SECONDS:
                self._abandon(claim)
            try:
                self._beat()
            except Exception:
                log.exception("Heartbeat failed")

    def _beat(self) -> None:
        with self._lock:
            if self._stopped.is_set():
                return
            claim = self.claim
            if self.info.state != "starting":
                self.info.state = "busy" if claim else "idle"
            try:
                self.claims.beat(self.info, self.models, claim, self._changed)
                self.claims.sweep()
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
            self.claims.leave(self.info.name)
        os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:]])
