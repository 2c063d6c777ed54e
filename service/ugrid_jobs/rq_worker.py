"""The RQ worker: it waits for tickets, and hands each to a function in this same process.

It does not fork, which would break CUDA and OpenMP and lose the compiled kernels. It leaves out RQ's own
records of a run: their leases last minutes, their time limits wait for native calls, and jobs.lua keeps both.
"""

import logging
import signal
import threading
from collections.abc import Callable
from types import FrameType
from typing import Any

import redis
from rq import Queue, SimpleWorker
from rq.exceptions import StopRequested
from rq.job import Job
from rq.serializers import JSONSerializer
from rq.utils import now
from rq.worker_registration import clean_worker_registry

from .connection import connect

log = logging.getLogger(__name__)


class _Worker(SimpleWorker):
    max_connection_wait_time = 1.0
    handle: Callable[[str], None]
    stopping: threading.Event
    last_cleaned_at: Any
    waiting = False

    def _install_signal_handlers(self) -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._drain)

    def _drain(self, number: int, frame: FrameType | None) -> None:
        """The first signal lets the current job finish; a second one ends the process."""
        self.stopping.set()
        self._stop_requested = True
        for each in (signal.SIGINT, signal.SIGTERM):
            signal.signal(each, signal.SIG_DFL)
        if self.waiting:
            raise StopRequested

    def dequeue_job_and_maintain_ttl(self, timeout: int | None, max_idle_time: int | None = None) -> Any:
        self.waiting = True
        try:
            return super().dequeue_job_and_maintain_ttl(timeout, max_idle_time)
        finally:
            self.waiting = False

    def execute_job(self, job: Job, queue: Queue) -> None:
        self.handle(job.id)

    def heartbeat(self, timeout: int | None = None, pipeline: Any = None) -> None:
        """RQ beats three times a job, with three round trips each; `clean_registries` beats often enough."""

    def clean_registries(self) -> None:
        super().heartbeat()
        clean_worker_registry(self.queues[0])
        self.last_cleaned_at = now()

    def set_state(self, state: str, pipeline: Any = None) -> None:
        """Kept in memory: the worker's own heartbeat publishes its state."""
        self._state = state

    def subscribe(self) -> None:
        """RQ's remote commands cannot stop a job that runs in the worker's own process."""


def consume(url: str, handle: Callable[[str], None], stopping: threading.Event) -> None:
    """Calls `handle` with one job id after another, through restarts of Redis, until SIGTERM or SIGINT."""
    while not stopping.is_set():
        try:
            connection = connect(url)
            queue = Queue("ugrid", connection=connection, serializer=JSONSerializer)
            worker = _Worker([queue], connection=connection, serializer=JSONSerializer, worker_ttl=25)
            worker.handle, worker.stopping, worker.maintenance_interval = handle, stopping, 20
            worker.work(logging_level="WARNING")
        except redis.RedisError as error:
            log.warning("Redis does not answer; trying again", extra={"cause": type(error).__name__})
        stopping.wait(0.5)
