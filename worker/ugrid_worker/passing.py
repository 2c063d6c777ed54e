"""Further threads, on which short jobs pass those that take long.

Taking turns on one thread would make them wait for a step of the long job, which in a large volume takes seconds.
"""

import contextlib
import logging
import os
import threading
import time

from ugrid_jobs import StoreUnavailable
from ugrid_jobs.claims import Claim

from .runner import Runner

log = logging.getLogger(__name__)

_LANES = 3  # A job that looked short may be slow too, or wait for the array store. Each key gets only one lane.
_LONG_AFTER = 0.1  # seconds. Behind a job that is shorter than this, waiting is quicker than sharing the cores.
_SECONDS_BETWEEN_LOOKS = 0.04  # A worker that is idle waits on the queue itself, and so always comes first.


class PassingLanes:
    """Run a short job whenever all that are under way have been so for a while. Leaving lets theirs finish.

    They also run the jobs that need no array store, while `main` takes none for lack of that.
    """

    def __init__(self, main: Runner, stopping: threading.Event) -> None:
        self.main, self.stopping = main, stopping
        self._passing, self._lock, self._lookout = list[Claim](), threading.Lock(), threading.Lock()
        self._threads = [threading.Thread(target=self._work, name="passing", daemon=True) for _ in range(_LANES)]

    def __enter__(self) -> None:
        for thread in self._threads:
            thread.start()

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        self.stopping.set()
        for thread in self._threads if failure is None else ():
            thread.join()

    def _work(self) -> None:
        runner = Runner(self.main.claims, self.main.solver.beside(), self.main.heartbeat)
        while not self.stopping.is_set():
            try:
                with contextlib.suppress(StoreUnavailable):
                    claim = self._wait_for_job()
                    while claim:
                        self._pass(runner, claim)
                        claim = self._pick()
            except SystemExit:  # the device is lost, and a thread cannot end the process by raising
                os._exit(1)
            except Exception:
                log.exception("A passing job failed")

    def _wait_for_job(self) -> Claim | None:
        """One free lane looks out at a time, as every look takes the interpreter from the solve."""
        with self._lookout:
            while not self.stopping.wait(_SECONDS_BETWEEN_LOOKS):
                if claim := self._pick():
                    return claim
        return None

    def _is_idle(self) -> bool:
        return not (self.main.claim or self.main.heartbeat.info.trouble)

    def _pick(self) -> Claim | None:
        with self._lock:
            ages = [time.monotonic() - claim.began for claim in (self.main.claim, *self._passing) if claim]
            if self._is_idle() or self.stopping.is_set() or min(ages, default=_LONG_AFTER) < _LONG_AFTER:
                return None
            if claim := self._next_in_turn():
                self._passing.append(claim)
            return claim

    def _next_in_turn(self) -> Claim | None:
        """The array store may hang. So while a job waits for it, the last free lane is for jobs that do not need it.

        Those may also pass their own key's job that waits.
        """
        pick, owners = self.main.claims.pick_short, [each.picked_for for each in self._passing]
        if not any(claim and claim.awaits_shelf for claim in (self.main.claim, *self._passing)):
            return pick(owners)
        if len(self._passing) < _LANES - 1 and (claim := pick(owners)):
            return claim
        return pick([each.picked_for for each in self._passing if not each.awaits_shelf], with_shelf=False)

    def _pass(self, runner: Runner, claim: Claim) -> None:
        try:
            runner.run(claim)
        finally:
            with self._lock:
                self._passing.remove(claim)
