"""The RQ worker: it waits for tickets, and hands each to a function in this same process.

It does not fork, which would break CUDA and OpenMP and lose the compiled kernels. It leaves out RQ's own
records of a run: their leases last minutes, their time limits wait for native calls, and jobs.lua keeps both.
"""

import contextlib
import logging
import signal
import threading
import time
from collections.abc import Callable
from types import FrameType
from typing import Any

import redis
from rq import Queue, SimpleWorker
from rq.exceptions import StopRequested
from rq.job import Job
from rq.serializers import JSONSerializer
from rq.utils import now
from rq.worker import DequeueStrategy
from rq.worker_registration import clean_worker_registry

from .base import LANES
from .connection import connect

log = logging.getLogger(__name__)


class _Ticket(Job):
    @classmethod
    def fetch(cls, id: str, connection: Any = None, serializer: Any = None) -> Job:
        """Only the id is needed, so RQ's record is not read. Whether the ticket is still good is for `claim` to say."""
        return cls(id, connection=connection, serializer=serializer)


class _Worker(SimpleWorker):
    max_connection_wait_time = 1.0
    handle: Callable[[str], None]
    stopping: threading.Event
    able: Callable[[], bool]
    last_cleaned_at: Any
    waiting = False
    _next_suspension_check = 0.0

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
        """Waits a second at a time, so that it stops taking tickets soon after it has become unable to."""
        self.waiting = True
        try:
            while True:
                if not self.able():
                    time.sleep(0.2)
                elif found := super().dequeue_job_and_maintain_ttl(1, 1):
                    return found
        finally:
            self.waiting = False

    def check_for_suspension(self, burst: bool) -> None:
        """Once a second. RQ would ask after every job, just when the API is reading its result."""
        if time.monotonic() >= self._next_suspension_check:
            super().check_for_suspension(burst)
            self._next_suspension_check = time.monotonic() + 1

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


def consume(
    url: str, handle: Callable[[str], None], stopping: threading.Event, able: Callable[[], bool] = lambda: True
) -> None:
    """Calls `handle` with one job id after another, through restarts of Redis, until SIGTERM or SIGINT.

    The lanes take turns, so that neither short nor long jobs wait for all of the others.
    """
    while not stopping.is_set():
        connection = connect(url)
        queues = [Queue(lane, connection=connection, serializer=JSONSerializer) for lane in LANES]
        try:
            worker = _Worker(queues, connection=connection, job_class=_Ticket, serializer=JSONSerializer, worker_ttl=25)
            worker.handle, worker.stopping, worker.able, worker.maintenance_interval = handle, stopping, able, 20
            worker.work(logging_level="WARNING", dequeue_strategy=DequeueStrategy.ROUND_ROBIN)
        except redis.exceptions.OutOfMemoryError:  # RQ cannot even sign in; but only finishing jobs makes room
            with contextlib.suppress(redis.RedisError):
                if able() and (ticket := connection.blpop([queue.key for queue in queues], 1)):
                    handle(ticket[1].decode())  # type: ignore[union-attr]
                    continue
        except redis.RedisError as error:
            log.warning("Redis does not answer; trying again", extra={"cause": type(error).__name__})
        stopping.wait(0.5)
