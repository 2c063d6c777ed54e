"""Waits for a job to end, woken by the store's notifications."""

import asyncio
import contextlib
import re

from ugrid_protocol import Job

from .context import Caller
from .refusals import no_such_job

LONGEST_WAIT = 300


def preferred_wait(headers: list[str] | None, default: float) -> float:
    """Seconds, by RFC 7240. What is not understood is ignored, as that asks."""
    prefer = ", ".join(headers or ())
    if match := re.search(r'(?:^|,)\s*wait\s*=\s*"?(\d{1,9}(?:\.\d+)?)', prefer, re.IGNORECASE | re.ASCII):
        return min(float(match[1]), LONGEST_WAIT)
    return 0 if "respond-async" in prefer.lower() else default


async def woken(event: asyncio.Event, seconds: float) -> bool:
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
    was_set = event.is_set()
    event.clear()
    return was_set


def checked_id(caller: Caller, job_id: str) -> str:
    """Only what can be an id reaches a key of the store, or the log."""
    if not re.fullmatch(r"[0-9a-f]{32}", job_id):
        raise no_such_job()
    caller.request.state.job_id = job_id
    return job_id


async def fetch_job(caller: Caller, job_id: str, solution_bytes: int = 0) -> tuple[Job, bytes]:
    job, start = await caller.context.io(caller.store.job, checked_id(caller, job_id), caller.owner, solution_bytes)
    if job is None:
        raise no_such_job()
    return job, start


async def wait_for_end(caller: Caller, job_id: str, seconds: float, solution_bytes: int) -> tuple[Job, bytes]:
    """The job once it has ended, or as it is when the time is up or the service stops."""
    changes, clock = caller.context.changes, asyncio.get_running_loop().time
    deadline = clock() + seconds
    with changes.watch(job_id, only_end=True) as changed:
        while True:
            job, start = await fetch_job(caller, job_id, solution_bytes)
            if job.ended or changes.closing or clock() >= deadline - 0.002:
                return job, start
            await woken(changed, deadline - clock())
