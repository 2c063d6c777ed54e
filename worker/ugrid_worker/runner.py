"""Runs one job: claim it, solve it, report on the way, and store how it ended."""

import logging
import math
import time
from collections.abc import Callable
from typing import TypeVar

from ugrid_core import Solver
from ugrid_core.backends.base import DeviceLost
from ugrid_core.capacity import WontFit
from ugrid_core.interrupts import interruptible
from ugrid_jobs import StoreUnavailable
from ugrid_jobs.claims import Claim, Claims
from ugrid_jobs.shelves import ARRAYS_LOST, Gone, ShelfRefuses, ShelfUnavailable
from ugrid_protocol import InvalidProblem, JobError, NotConverged, Problem, Result
from ugrid_protocol.job import Item
from ugrid_protocol.tracking import Tracker

from .clock import SharedClock
from .heartbeat import Heartbeat, over_time

log = logging.getLogger(__name__)
T = TypeVar("T")

# Iterations faster than this share a report, since a round trip to the store would cost more than they do.
REPORT_SECONDS = 0.025
STORE_PATIENCE_SECONDS = 120.0  # with a store that does not answer, which may be restarting
REFUSAL_PATIENCE_SECONDS = 1.0


class _Unwanted(Exception):
    """The job was cancelled or deleted, or another worker has taken it over; holds the iteration."""


class _OverTime(Exception):
    pass


class _Watch:
    """Looks up from one run now and then: to report, and to stop if it must."""

    def __init__(self, claims: Claims, claim: Claim, clock: SharedClock) -> None:
        self.claims, self.claim, self.clock, self.tracker = claims, claim, clock, Tracker(claim.note)
        self.reported = time.monotonic()

    def look_up(self) -> None:
        if self.clock.now() > self.claim.deadline:
            raise _OverTime
        if (now := time.monotonic()) - self.reported <= REPORT_SECONDS:
            return
        try:
            if not self.claims.report(self.claim):
                raise _Unwanted(self.tracker.iteration)
            self.reported = time.monotonic()
        except StoreUnavailable:
            self.reported = now + 1  # the solve goes on meanwhile


class Runner:
    """Is called with one ticket after another."""

    def __init__(self, claims: Claims, solver: Solver, heartbeat: Heartbeat) -> None:
        self.claims, self.solver, self.heartbeat = claims, solver, heartbeat
        self.claim: Claim | None = None  # that it is working on
        solver.copies_media = False

    def __call__(self, job_id: str) -> None:
        self.run(Claim(job_id))

    def run(self, claim: Claim) -> None:
        self.claim = claim
        self.heartbeat.running.append(claim)
        try:
            try:
                if _persistently(lambda: self.claims.take(claim)):
                    self._work_on(claim)
            except ShelfUnavailable as error:
                self._fail_for(error, claim)
        except StoreUnavailable as error:
            log.error("%s; the job will run again", error, extra={"job_id": claim.job_id})
        finally:
            self.heartbeat.running.remove(claim)
            self.claim = None

    def _fail_for(self, error: ShelfUnavailable, claim: Claim) -> None:
        """Left to run again, the job would in the end be taken for one that kills its workers."""
        step = "store the result" if claim.input else "read the problem's arrays"
        message = f"The worker could not {step}. {error}. Submit it again once that is mended."
        log.error(message, extra={"job_id": claim.job_id})
        _persistently(lambda: self.claims.finish(claim, None, JobError(code="store_failed", message=message)))

    def _work_on(self, claim: Claim) -> None:
        about = {"job_id": claim.job_id, "request_id": claim.request_id}
        watch = _Watch(self.claims, claim, self.heartbeat.clock)
        outcome: Result | list[Item] | None
        try:
            work = _guarded(claim, claim.problem)
            if isinstance(work, Problem | JobError):
                item = self._solve(work, watch, watch.tracker)
                outcome, error = item.result, item.error
            else:
                outcome, error = [self._solve(each, watch, None) for each in work], None
        except _Unwanted as stopped:
            log.info("Job stopped on request", extra=about | {"iteration": stopped.args[0]})
            return
        except DeviceLost:
            log.critical("The device is lost; exiting, and the job will run again", exc_info=True, extra=about)
            raise SystemExit(1) from None
        if _persistently(lambda: self.claims.finish(claim, outcome, error)):
            facts = (
                {"iterations": outcome.iterations, **outcome.timings.model_dump()}
                if isinstance(outcome, Result)
                else {}
            )
            log.info("Job ended", extra=about | facts | {"outcome": error.code if error else "succeeded"})

    def _solve(self, problem: Problem | JobError, watch: _Watch, tracker: Tracker | None) -> Item:
        """Each problem of a batch has the time limit to itself."""
        if isinstance(problem, JobError):
            return Item(error=problem)
        watch.claim.deadline = watch.clock.now() + watch.claim.time_limit
        calls = tracker.callbacks() if tracker else {}
        try:
            with watch.clock.solving(), interruptible(watch.look_up):
                found = _guarded(watch.claim, lambda: self.solver.solve(problem, **calls))
        except NotConverged as missed:
            found = missed.result
        finally:
            watch.claim.deadline = math.inf
        if isinstance(found, JobError):
            return Item(error=found)
        found.timings.queue_s = watch.claim.queue_s
        return Item(
            result=found, error=None if found.converged else JobError(code="not_converged", message=found.message)
        )


def _guarded(claim: Claim, call: Callable[[], T]) -> T | JobError:
    try:
        return call()
    except InvalidProblem as bad:
        return JobError.of(bad)
    except _OverTime:
        return over_time(claim)
    except MemoryError as error:
        usual = "The worker ran out of memory. Use a coarser grid, or give the worker more."
        return JobError(code="out_of_memory", message=str(error) if isinstance(error, WontFit) else usual)
    except Gone:
        return JobError(code="arrays_lost", message=f"{ARRAYS_LOST}. Submit it again.")
    except (_Unwanted, DeviceLost, NotConverged):
        raise
    except Exception:
        log.exception("Job failed unexpectedly", extra={"job_id": claim.job_id})
        message = "The solver failed unexpectedly. The worker's log has the details under this job's id."
        return JobError(code="internal_error", message=message)


def _persistently(call: Callable[[], T]) -> T:
    """Rides out a restart of the store."""
    began = time.monotonic()
    while True:
        try:
            return call()
        except StoreUnavailable as error:
            patience = REFUSAL_PATIENCE_SECONDS if isinstance(error, ShelfRefuses) else STORE_PATIENCE_SECONDS
            if time.monotonic() > began + patience:
                raise
            time.sleep(0.2)
