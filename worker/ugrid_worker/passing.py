"""A second thread, on which short jobs pass a long one.

Taking turns on one thread would make them wait for a step of the long job, which in a large volume takes seconds.
"""

import contextlib
import logging
import os
import threading
import time

from ugrid_jobs import StoreUnavailable
from ugrid_jobs.base import SHORT_LANE

from .runner import Runner

log = logging.getLogger(__name__)

_LONG_AFTER = 0.1  # seconds. Behind a job that is shorter than this, waiting is quicker than sharing the cores.
_SECONDS_BETWEEN_LOOKS = 0.025  # A worker that is idle waits on the queue itself, and so always comes first.


class PassingLane:
    """Runs short jobs with `own`, whenever `main` has been at one job for a while. Leaving it lets its job finish."""

    def __init__(self, main: Runner, own: Runner, stopping: threading.Event) -> None:
        self.main, self.own, self.stopping = main, own, stopping
        self._thread = threading.Thread(target=self._work, name="passing", daemon=True)

    def __enter__(self) -> None:
        self._thread.start()

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        self.stopping.set()
        if failure is None:
            self._thread.join()

    def _work(self) -> None:
        while not self.stopping.wait(_SECONDS_BETWEEN_LOOKS):
            try:
                with contextlib.suppress(StoreUnavailable):
                    while self._pass_one():
                        pass
            except SystemExit:  # the device is lost, and a thread cannot end the process by raising
                os._exit(1)
            except Exception:
                log.exception("A passing job failed")

    def _pass_one(self) -> bool:
        long, began = self.main.claim, time.monotonic()
        if not long or began < long.began + _LONG_AFTER or self.stopping.is_set() or self.own.heartbeat.info.trouble:
            return False
        if not (ticket := self.own.claims.next_ticket(SHORT_LANE)):
            return False
        self.own(ticket)
        long.lent += (time.monotonic() - began) / 2
        return True
