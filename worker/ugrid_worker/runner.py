"""Runs one job: claim it, solve it, report on the way, and store how it ended."""

import logging
import math
import time
from collections.abc import Callable
from typing import TypeVar

from ugrid_core import Solver
from ugrid_core.backends.base import DeviceLost
from ugrid_core.capacity import WontFit
from ugrid_jobs import StoreUnavailable
from ugrid_jobs.claims import Claim, Claims
from ugrid_protocol import InvalidProblem, JobError, Result

from .heartbeat import Heartbeat, over_time

log = logging.getLogger(__name__)
T = TypeVar("T")

# Iterations faster than this share a report, since a round trip to the store would cost more than they do.
REPORT_SECONDS = 0.025
STORE_PATIENCE_SECONDS = 120.0


class _Unwanted(Exception):
    """The job was cancelled or deleted, or another worker has taken it over; holds the iteration."""


class _OverTime(Exception):
    pass


class Runner:
    def __init__(self, claims: Claims, solver: Solver, heartbeat: Heartbeat) -> None:
        self.claims, self.solver, self.heartbeat = claims, solver, heartbeat

    def __call__(self, job_id: str) -> None:
        self.heartbeat.claim = claim = Claim(job_id)
        try:
            if _persistently(lambda: self.claims.take(claim)):
                self._run(claim)
        except StoreUnavailable as error:
            log.error("%s; the job will run again", error, extra={"job_id": job_id})
        finally:
            self.heartbeat.claim = None

    def _run(self, claim: Claim) -> None:
        about = {"job_id": claim.job_id, "request_id": claim.request_id}
        try:
            result, error = self._solve(claim)
        except _Unwanted as stopped:
            log.info("Job stopped on request", extra=about | {"iteration": stopped.args[0]})
            return
        except DeviceLost:
            log.critical("The device is lost; exiting, and the job will run again", exc_info=True, extra=about)
            raise SystemExit(1) from None
        if result:
            result.timings.queue_s = claim.queue_s
        if _persistently(lambda: self.claims.finish(claim, result, error)):
            facts = {"iterations": result.iterations, **result.timings.model_dump()} if result else {}
            log.info("Job ended", extra=about | facts | {"outcome": error.code if error else "succeeded"})

    def _solve(self, claim: Claim) -> tuple[Result | None, JobError | None]:
        reported = time.monotonic()
        self.heartbeat.deadline = deadline = reported + claim.time_limit

        def on_iteration(iteration: int, residual: float) -> None:
            nonlocal reported
            claim.note_residual(iteration, residual)
            if time.monotonic() > deadline:
                raise _OverTime
            if time.monotonic() - reported > REPORT_SECONDS:
                try:
                    if not self.claims.report(claim):
                        raise _Unwanted(iteration)
                    reported = time.monotonic()
                except StoreUnavailable:
                    reported = time.monotonic() + 1  # the solve goes on meanwhile

        try:
            result = self.solver.attempt(claim.problem(), on_iteration)
            return result, None if result.converged else JobError(code="not_converged", message=result.message)
        except WontFit as error:
            return None, JobError(code="out_of_memory", message=str(error))
        except InvalidProblem as bad:
            return None, JobError(code="invalid_problem", message=str(bad), key=bad.key, cause=bad.cause, fix=bad.fix)
        except _OverTime:
            return None, over_time(claim)
        except MemoryError:
            message = "The worker ran out of memory. Use a coarser grid, or give the worker more."
            return None, JobError(code="out_of_memory", message=message)
        except (_Unwanted, DeviceLost):
            raise
        except Exception:
            log.exception("Job failed unexpectedly", extra={"job_id": claim.job_id})
            message = "The solver failed unexpectedly. The worker's log has the details under this job's id."
            return None, JobError(code="internal_error", message=message)
        finally:
            self.heartbeat.deadline = math.inf


def _persistently(call: Callable[[], T]) -> T:
    """Rides out a restart of the store."""
    give_up = time.monotonic() + STORE_PATIENCE_SECONDS
    while True:
        try:
            return call()
        except StoreUnavailable:
            if time.monotonic() > give_up:
                raise
            time.sleep(0.2)
