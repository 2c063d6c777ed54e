"""Reading, following, cancelling and deleting jobs."""

from collections.abc import AsyncIterator
from typing import Annotated, Literal

from fastapi import APIRouter, BackgroundTasks, Header, Query, Response
from fastapi.responses import StreamingResponse

from ugrid_jobs import StoreUnavailable
from ugrid_protocol import Job, JobPage
from ugrid_protocol.job import ENDED
from ugrid_protocol.outcome import ArrayName

from ..answers import INLINE_BYTES, Cut, find_array, job_response, one_snapshot, solution_response
from ..context import Admitted, Caller
from ..openapi import FRAME_ANSWER
from ..refusals import Refused, documented, no_such_job
from ..waiting import checked_id, fetch_job, preferred_wait, wait_for_end, woken

router = APIRouter(prefix="/jobs", tags=["jobs"], responses=documented(404, 422))

KEEP_ALIVE_SECONDS = 10


@router.get("")
async def list_jobs(
    caller: Admitted,
    limit: Annotated[int, Query(ge=1, le=200)] = 50,
    cursor: Annotated[str | None, Query(pattern="^[0-9]{1,18}$")] = None,
    idempotency_key: Annotated[str | None, Query(max_length=255, description="Only the job made under it.")] = None,
) -> JobPage:
    """This API key's jobs, newest first, without their solutions."""
    page = await caller.context.io(caller.store.page, caller.owner, limit, cursor, idempotency_key)
    if caller.request.headers.get("user-agent", "").startswith("ugrid-solver/0.1."):  # that SDK fails on a third axis
        page.jobs = [job for job in page.jobs if len(job.shape) == 2]
    return page


@router.get("/{id}", response_model=Job, responses={200: FRAME_ANSWER, **documented(410)})
async def get_job(
    caller: Admitted,
    id: str,
    prefer: Annotated[list[str] | None, Header(description="`wait=N` waits up to N seconds for the end.")] = None,
) -> Response:
    """The job, with its result once it has ended."""
    job, start = await wait_for_end(caller, id, preferred_wait(prefer, 0), INLINE_BYTES)
    return await job_response(caller, job, start)


@router.get(
    "/{id}/solution",
    response_class=Response,
    responses={
        200: {"content": {"application/x-npy": {}, "image/png": {}, "text/csv": {}}},
        **documented(409, 410),
    },
)
async def get_solution(
    caller: Admitted,
    id: str,
    format: Literal["npy", "png", "csv"] = "npy",
    array: ArrayName = "solution",
    item: Annotated[int, Query(ge=0, description="Which problem of a batch.")] = 0,
    axis: Annotated[Literal["x", "y", "z"] | None, Query(description="The axis that a slice lies across.")] = None,
    slice: Annotated[int | None, Query(ge=0, description="Its index; by default the middle one.")] = None,
    snapshot: Annotated[int | None, Query(ge=0, description="The index in `times` of one snapshot.")] = None,
) -> Response:
    """The solution as a file; of a volume, a picture or a table shows one slice.

    Of `snapshots`, a picture, a table or a slice shows the one that `snapshot` names.

    A job that missed its tolerance has one too; see `X-Converged`.
    """
    job, _ = await fetch_job(caller, id)
    if not (result := job.results().get(item)):
        fix = "The job says why." if job.ended else "Wait for it with 'Prefer: wait=30'."
        raise Refused(409, "no_solution", "id", f"the job is {job.status} and has no solution", fix)
    if snapshot is not None and array not in ("solution", "snapshots"):
        raise Refused(422, "invalid_parameter", "snapshot", f"is given, but {array} has none", "Leave it out.")
    array = array if snapshot is None else "snapshots"
    if not (stored := find_array(job, item, array)):
        fix = "Solve again with it among the outputs." if array != "wall_mask" else "It comes only with walls."
        raise Refused(409, "no_solution", "array", f"the job has no {array}", fix)
    if array == "snapshots" and (snapshot is not None or format != "npy" or axis or slice is not None):
        last = stored.shape[0] - 1
        if snapshot is None or snapshot > last:
            cause = "is missing, and only a whole npy file holds them all" if snapshot is None else f"is {snapshot}"
            raise Refused(422, "invalid_parameter", "snapshot", cause, f"Use 0 to {last}.")
        stored = one_snapshot(stored, snapshot)
    cut = None
    if axis or slice is not None or (len(result.shape) == 3 and format != "npy"):
        if len(result.shape) == 2:
            raise Refused(422, "invalid_parameter", "axis" if axis else "slice", "is for volumes", "Leave it out.")
        count = stored.shape[across := "zyx".index(axis or "z")]
        if slice is not None and slice >= count:
            raise Refused(422, "invalid_parameter", "slice", f"is {slice}", f"Use 0 to {count - 1}.")
        cut = Cut(across, count // 2 if slice is None else slice)
    response = await solution_response(caller, job, format, stored, cut)
    response.headers["X-Converged"] = str(result.converged).lower()
    return response


@router.get(
    "/{id}/events",
    response_class=Response,
    responses={
        200: {"content": {"text/event-stream": {}}},
        204: {"description": "The job has ended, and no event is left."},
    },
)
async def get_events(caller: Admitted, id: str, last_event_id: Annotated[int, Header(ge=0, le=10**9)] = 0) -> Response:
    """Server-sent `status` and `residual` events, from the start or after `Last-Event-ID`, until the job ends."""
    job, _ = await fetch_job(caller, id)
    if job.ended and not (await caller.context.io(caller.store.events, id, last_event_id))[0]:
        return Response(status_code=204)  # which is what stops an EventSource from connecting again
    stream = _events(caller, id, last_event_id)
    return StreamingResponse(stream, media_type="text/event-stream", headers={"X-Accel-Buffering": "no"})


async def _events(caller: Caller, job_id: str, after: int) -> AsyncIterator[str]:
    changes = caller.context.changes
    with changes.watch(job_id, only_end=False) as changed:
        while not changes.closing:
            try:
                events, status = await caller.context.io(caller.store.events, job_id, after)
            except StoreUnavailable:
                return  # the client connects again, with the last id it saw
            if events:
                after = events[-1].id
                yield "".join(
                    f"id: {e.id}\nevent: {e.type}\ndata: {e.model_dump_json(exclude_none=True)}\n\n" for e in events
                )
            if status is None or status in ENDED:
                return
            if not await woken(changed, KEEP_ALIVE_SECONDS):
                yield ": waiting\n\n"


@router.post("/{id}/cancel")
async def cancel_job(caller: Admitted, id: str) -> Job:
    """Cancels a job that has not ended; its worker stops within an iteration. An ended job stays as it is."""
    await caller.context.io(caller.store.cancel, checked_id(caller, id), caller.owner)
    return (await fetch_job(caller, id))[0]


@router.delete("/{id}", status_code=204)
async def delete_job(caller: Admitted, id: str, afterwards: BackgroundTasks) -> None:
    """Cancels the job if need be, and removes all of it."""
    if not await caller.context.io(caller.store.delete, checked_id(caller, id), caller.owner):
        raise no_such_job()
    afterwards.add_task(caller.context.tidy)
