"""A job, or its solution, as a response. Large solutions pass through in pieces."""

import io
import math
from collections.abc import AsyncIterator

import numpy as np
from fastapi import Response
from fastapi.responses import StreamingResponse

from ugrid_protocol import Job
from ugrid_protocol.codecs import frames
from ugrid_protocol.export import csv_rows, heat_map

from .context import Caller
from .memory import Reservation
from .refusals import no_such_job

INLINE_BYTES = 8 * 257 * 257
_PIECE = 2**20


def _size(job: Job) -> int:
    return 8 * math.prod(job.shape)


async def _pieces(caller: Caller, job: Job, done: int = 0, length: int = _PIECE) -> AsyncIterator[bytes]:
    """The next piece is fetched while this one is sent."""
    fetches = (caller.context.io(caller.store.solution, job.id, at, length) for at in range(done, _size(job), length))
    coming = next(fetches, None)
    while coming:
        if not (piece := await coming):  # deleted meanwhile; the response breaks off rather than look complete
            raise no_such_job()
        coming = next(fetches, None)
        yield piece


def _binary(caller: Caller, job: Job, head: bytes, start: bytes, kind: str, headers: dict[str, str]) -> Response:
    if len(start) == _size(job):
        return Response(head + start, 200, headers, kind)

    async def stream() -> AsyncIterator[bytes]:
        yield head + start
        async for piece in _pieces(caller, job, len(start)):
            yield piece

    return StreamingResponse(stream(), 200, headers | {"Content-Length": str(len(head) + _size(job))}, kind)


async def job_response(caller: Caller, job: Job, start: bytes, status: int = 200) -> Response:
    """JSON; or, for a caller that accepts frames, the job and its whole solution in one."""
    headers = {"Location": f"/jobs/{job.id}"} if caller.request.method == "POST" else {}
    if job.result and frames.MEDIA_TYPE in caller.request.headers.get("accept", ""):
        head = frames.header(job.model_dump(mode="json"), {"solution": {"dtype": "float64", "shape": job.shape}})
        return _binary(caller, job, head, start, frames.MEDIA_TYPE, headers)
    if job.result and len(start) == _size(job):
        job.result.solution = np.frombuffer(start, "<f8").reshape(job.shape)
        return Response(await caller.context.compute(job.model_dump_json), status, headers, "application/json")
    return Response(job.model_dump_json(), status, headers, "application/json")


async def solution_response(caller: Caller, job: Job, file_format: str) -> Response:
    context, columns = caller.context, job.shape[1]
    headers = {"Content-Disposition": f'attachment; filename="{job.id}.{file_format}"'}
    if file_format == "npy":
        description = {"descr": "<f8", "fortran_order": False, "shape": job.shape}
        np.lib.format.write_array_header_1_0(head := io.BytesIO(), description)
        return _binary(caller, job, head.getvalue(), b"", "application/x-npy", headers)
    if file_format == "csv":

        async def lines() -> AsyncIterator[bytes]:
            async for piece in _pieces(caller, job, length=8 * columns * max(1, 2**14 // columns)):
                yield await context.compute(csv_rows, np.frombuffer(piece, "<f8").reshape(-1, columns))

        return StreamingResponse(lines(), 200, headers, "text/csv")
    with Reservation(context.budget) as reservation:
        reservation.add(3 * _size(job))
        data = bytearray()
        async for piece in _pieces(caller, job):
            data += piece
        picture = await context.compute(heat_map, np.frombuffer(data, "<f8").reshape(job.shape))
    return Response(picture, media_type="image/png")
