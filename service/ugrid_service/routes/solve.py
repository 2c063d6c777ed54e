"""POST /solve and POST /batch."""

import time
from typing import Annotated, Any

import xxhash
from fastapi import APIRouter, Header, Response

from ugrid_jobs import Admission
from ugrid_jobs.base import LARGE
from ugrid_jobs.records import Work
from ugrid_jobs.store import new_job_id
from ugrid_protocol import Job
from ugrid_protocol.codecs import frames

from ..answers import INLINE_BYTES, job_response
from ..bodies import decode_work, media_type, read_body
from ..context import Admitted, Caller
from ..crowding import queue_full, store_full
from ..memory import Reservation
from ..openapi import BATCH_BODY, FRAME_ANSWER, SOLVE_BODY
from ..refusals import Refused, documented
from ..waiting import preferred_wait, wait_for_end, woken

router = APIRouter(tags=["jobs"])

DEFAULT_WAIT = 30
_LIGHT_FRAME = 2**20


Prefer = Annotated[list[str] | None, Header(description="`wait=N` seconds, or `respond-async`.")]
IdempotencyKey = Annotated[
    str | None, Header(max_length=255, description="A repeat with the same key and body gets the same job.")
]

_ANSWERS: dict[int | str, dict[str, Any]] = {
    200: {"description": "The job has ended.", **FRAME_ANSWER},
    202: {"description": "The job goes on; follow `Location`.", "model": Job},
    **documented(408, 409, 410, 413, 415, 422, 429),
}


@router.post("/solve", response_model=Job, responses=_ANSWERS, openapi_extra={"requestBody": SOLVE_BODY})
async def solve(caller: Admitted, prefer: Prefer = None, idempotency_key: IdempotencyKey = None) -> Response:
    """Queues a problem, and waits up to 30 s for it to end."""
    return await _queue_and_wait(caller, prefer, idempotency_key, batch=False)


@router.post("/batch", response_model=Job, responses=_ANSWERS, openapi_extra={"requestBody": BATCH_BODY})
async def solve_batch(caller: Admitted, prefer: Prefer = None, idempotency_key: IdempotencyKey = None) -> Response:
    """Queues many small problems as one job, whose `items` hold a result or an error for each."""
    return await _queue_and_wait(caller, prefer, idempotency_key, batch=True)


async def _queue_and_wait(
    caller: Caller, prefer: list[str] | None, idempotency_key: str | None, batch: bool
) -> Response:
    changes, job_id, seconds = caller.context.changes, new_job_id(), preferred_wait(prefer, DEFAULT_WAIT)
    with changes.watch(job_id, only_end=True) as ended:
        admission = await _submit(caller, job_id, idempotency_key, batch)
        caller.request.state.job_id = admission.job_id
        if not admission.workers or changes.closing:
            seconds = 0  # the answer says that no worker is alive
        if admission.verdict == "accepted" and seconds:
            # A new job cannot have ended unannounced, which saves reading it before the wait.
            since = time.monotonic()
            await woken(ended, seconds)
            seconds -= time.monotonic() - since
    job, start = await wait_for_end(caller, admission.job_id, seconds, INLINE_BYTES)
    if job.error and job.error.code == "invalid_problem":  # some faults show only once the system is built
        error, where = job.error, {"Location": f"/jobs/{job.id}"}
        raise Refused(422, error.code, error.key, error.cause or "", error.fix or "", where)
    return await job_response(caller, job, start, 200 if job.ended else 202)


async def _submit(caller: Caller, job_id: str, idempotency_key: str | None, batch: bool) -> Admission:
    request, context = caller.request, caller.context
    settings, kind = context.settings, media_type(request, batch)
    gzipped = request.headers.get("content-encoding", "").lower() == "gzip"
    with Reservation(context.budget) as reservation:
        body = await read_body(request, kind, settings.max_body, reservation)

        def store(work: Work) -> Admission:
            digest = xxhash.xxh3_128_hexdigest(body) if idempotency_key else ""
            return caller.store.submit(
                job_id, caller.owner, work, settings.terms, request.state.request_id, idempotency_key, digest
            )

        def decode() -> Work:
            return decode_work(body, kind, gzipped, batch, settings, reservation)

        def store_unless_shelved() -> Admission | Work:
            work = decode()
            return work if caller.store.needs_shelf(work) else store(work)

        is_plain = not (gzipped or batch)
        is_frame = is_plain and kind == frames.MEDIA_TYPE
        if is_frame and caller.store.shelf and len(body) >= LARGE:  # which is quick to decode, and bound for the shelf
            admission = await context.shelf.run(lambda: store(decode()))
        else:
            is_light = is_plain and len(body) < (_LIGHT_FRAME if is_frame else _LIGHT_FRAME // 16)
            found = await (context.io if is_light else context.compute)(store_unless_shelved)
            admission = found if isinstance(found, Admission) else await context.shelf.run(store, found)
    match admission.verdict:
        case "conflict":
            cause = "was already used with another body"
            raise Refused(409, "idempotency_conflict", "Idempotency-Key", cause, "Use a new key for a new problem.")
        case "queue_full":
            raise queue_full(admission, settings)
        case "store_full":
            raise store_full(admission, settings)
    return admission
