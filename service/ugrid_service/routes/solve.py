"""POST /solve."""

import time
from typing import Annotated

import xxhash
from fastapi import APIRouter, Header, Response

from ugrid_jobs import Admission
from ugrid_jobs.store import new_job_id
from ugrid_protocol import Job
from ugrid_protocol.codecs import frames

from ..answers import INLINE_BYTES, job_response
from ..bodies import decode_problem, media_type, read_body
from ..context import Admitted, Caller
from ..memory import Reservation
from ..openapi import FRAME_ANSWER, SOLVE_BODY
from ..refusals import Refused, busy, documented
from ..waiting import preferred_wait, wait_for_end, woken

router = APIRouter(tags=["jobs"])

DEFAULT_WAIT = 30
_LIGHT_FRAME = 2**20


@router.post(
    "/solve",
    response_model=Job,
    responses={
        200: {"description": "The job has ended.", **FRAME_ANSWER},
        202: {"description": "The job goes on; follow `Location`.", "model": Job},
        **documented(408, 409, 413, 415, 422, 429),
    },
    openapi_extra={"requestBody": SOLVE_BODY},
)
async def solve(
    caller: Admitted,
    prefer: Annotated[str | None, Header(description="`wait=N` seconds, or `respond-async`.")] = None,
    idempotency_key: Annotated[
        str | None,
        Header(max_length=255, description="A repeat with the same key and body gets the same job."),
    ] = None,
) -> Response:
    """Queues a problem, and waits up to 30 s for it to end."""
    changes, job_id, seconds = caller.context.changes, new_job_id(), preferred_wait(prefer, DEFAULT_WAIT)
    with changes.watch(job_id, only_end=True) as ended:
        admission = await _submit(caller, job_id, idempotency_key)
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


async def _submit(caller: Caller, job_id: str, idempotency_key: str | None) -> Admission:
    request, context = caller.request, caller.context
    settings, kind = context.settings, media_type(request)
    gzipped = request.headers.get("content-encoding", "").lower() == "gzip"
    with Reservation(context.budget) as reservation:
        body = await read_body(request, kind, settings.max_body, reservation)

        def admit() -> Admission:
            problem = decode_problem(body, kind, gzipped, settings, reservation)
            digest = xxhash.xxh3_128_hexdigest(body) if idempotency_key else ""
            return caller.store.submit(
                job_id,
                caller.owner,
                problem,
                settings.terms,
                request.state.request_id,
                idempotency_key,
                digest,
            )

        light = not gzipped and len(body) < (_LIGHT_FRAME if kind == frames.MEDIA_TYPE else _LIGHT_FRAME // 16)
        admission = await (context.io if light else context.compute)(admit)
    match admission.verdict:
        case "conflict":
            cause = "was already used with another body"
            raise Refused(409, "idempotency_conflict", "Idempotency-Key", cause, "Use a new key for a new problem.")
        case "queue_full":
            raise busy(429, "queue_full", f"{settings.max_queue} jobs are already waiting")
        case "store_full":
            raise busy(503, "store_full", "Stored jobs fill the store until some are deleted or expire", 5)
    return admission
