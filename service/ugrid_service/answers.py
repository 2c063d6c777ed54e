"""A job, or its solution, as a response. Large solutions pass through in pieces."""

import io
import math
from collections.abc import AsyncIterator
from typing import Any, NamedTuple

import numpy as np
from fastapi import Response
from fastapi.responses import StreamingResponse

from ugrid_jobs.shelves import ARRAYS_LOST
from ugrid_protocol import Job
from ugrid_protocol.arrays import Array
from ugrid_protocol.codecs import Buffer, frames
from ugrid_protocol.job import Stored
from ugrid_protocol.outcome import ARRAYS
from ugrid_protocol.output.export import csv_rows
from ugrid_protocol.output.pictures import heat_map

from .context import Caller
from .memory import Reservation
from .refusals import Refused

INLINE_NODES = 257 * 257
INLINE_BYTES = 9 * INLINE_NODES + 64  # a solution and its walls, which are read along with the job
_PIECE, _BLOB_PIECE = 2**20, 10 * 2**20  # the latter holds a solution of 1025² with its walls


class Cut(NamedTuple):
    """A plane of a volume."""

    axis: int
    place: int


async def _pieces(caller: Caller, job: Job, begin: int, end: int, length: int = 0) -> AsyncIterator[Buffer]:
    """A range of the job's stored arrays. The next piece is fetched while this one is sent."""
    length = length or (_BLOB_PIECE if job.blob else _PIECE)
    run = caller.context.shelf.run if job.blob else caller.context.io
    fetches = (
        run(caller.store.solution, job.id, at, min(length, end - at), job.blob) for at in range(begin, end, length)
    )
    coming, left = next(fetches, None), end - begin
    while coming:
        if len(piece := await coming) < min(length, left):  # a response that has begun breaks off, not to look complete
            raise Refused(410, "arrays_lost", None, ARRAYS_LOST, "Submit it again.")
        coming, left = next(fetches, None), left - len(piece)
        yield piece


async def _streamed(head: bytes, pieces: AsyncIterator[Any], *facts: Any) -> Response:
    """It begins only once the first piece is there, so that a store which fails gets a refusal of its own."""
    first = await anext(pieces)

    async def stream() -> AsyncIterator[Any]:
        yield head
        yield first
        async for piece in pieces:
            yield piece

    return StreamingResponse(stream(), 200, *facts)


async def _binary(
    caller: Caller, job: Job, head: bytes, begin: int, end: int, kind: str, headers: dict[str, str]
) -> Response:
    if end - begin <= _PIECE:  # which takes less time to copy than to stream
        pieces = [piece async for piece in _pieces(caller, job, begin, end)]
        return Response(b"".join([head, *pieces]), 200, headers, kind)
    length = {"Content-Length": str(len(head) + end - begin)}
    return await _streamed(head, _pieces(caller, job, begin, end), headers | length, kind)


async def job_response(caller: Caller, job: Job, start: bytes, status: int = 200) -> Response:
    """JSON; or, for a caller that accepts frames, the job and all its arrays in one. `start` is their first bytes."""
    headers, stored = {"Location": f"/jobs/{job.id}"} if caller.request.method == "POST" else {}, job.stored()
    size = max((each.end for each in stored.values()), default=0)
    if stored and frames.MEDIA_TYPE in caller.request.headers.get("accept", ""):
        described = {key: {"dtype": ARRAYS[each.name], "shape": each.shape} for key, each in stored.items()}
        head = frames.header(job.model_dump(mode="json"), described)
        return await _binary(caller, job, head + start, len(start), size, frames.MEDIA_TYPE, headers)
    entries = sum(result.entries for result in job.results().values())
    if entries > INLINE_NODES and "snapshots" in stored:  # which come last. The other arrays may still fit.
        size, entries = stored.pop("snapshots").begin, math.prod(job.shape)
    if stored and entries <= INLINE_NODES:
        start += b"".join([piece async for piece in _pieces(caller, job, len(start), size)])
        for _, name, result, begin, end in stored.values():
            setattr(result, name, np.frombuffer(start[begin:end], ARRAYS[name]).reshape(result.shape_of(name)))
        return Response(await caller.context.compute(job.model_dump_json), status, headers, "application/json")
    return Response(job.model_dump_json(), status, headers, "application/json")


async def _rows(caller: Caller, job: Job, array: Stored, cut: Cut | None) -> AsyncIterator[Array]:
    """The rows of a 2D array or of a plane, a few at a time."""
    begin, end, shape, dtype = array.begin, array.end, array.shape, np.dtype(ARRAYS[array.name])
    if cut and cut.axis == 0:
        plane = (end - begin) // shape[0]
        begin, end, shape, cut = begin + cut.place * plane, begin + (cut.place + 1) * plane, shape[1:], None
    each = math.prod(shape[1:])
    async for piece in _pieces(caller, job, begin, end, dtype.itemsize * each * max(1, 2**15 // each)):
        values = np.frombuffer(piece, dtype).reshape(-1, *shape[1:])
        yield values.take(cut.place, cut.axis) if cut else values


async def _plane(caller: Caller, job: Job, array: Stored, cut: Cut | None) -> Array:
    return np.concatenate([rows async for rows in _rows(caller, job, array, cut)])


def find_array(job: Job, item: int, name: str) -> Stored | None:
    return next((each for each in job.stored().values() if (each.item, each.name) == (item, name)), None)


def one_snapshot(snapshots: Stored, index: int) -> Stored:
    """As if it were the solution."""
    size = (snapshots.end - snapshots.begin) // snapshots.shape[0]
    return snapshots._replace(name="solution", begin=(begin := snapshots.begin + index * size), end=begin + size)


async def solution_response(caller: Caller, job: Job, file_format: str, array: Stored, cut: Cut | None) -> Response:
    """One of the job's arrays as a file. Only npy takes a whole volume."""
    context, name = caller.context, array.name
    headers = {"Content-Disposition": f'attachment; filename="{job.id}.{file_format}"'}
    shape = tuple(n for axis, n in enumerate(array.shape) if not cut or axis != cut.axis)
    if file_format == "png":
        with Reservation(context.budget) as reservation:
            reservation.add(24 * math.prod(shape))
            values = (await _plane(caller, job, array, cut)).astype(np.float64, copy=False)
            walls = find_array(job, array.item, "wall_mask")
            if walls and name != "wall_mask" and walls.shape == array.shape:
                values = np.ma.array(values, mask=await _plane(caller, job, walls, cut))
            return Response(await context.compute(heat_map, values), media_type="image/png")
    description = {"descr": np.dtype(ARRAYS[name]).str, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(head := io.BytesIO(), description)
    if file_format == "npy" and not cut:
        return await _binary(caller, job, head.getvalue(), array.begin, array.end, "application/x-npy", headers)

    async def stream() -> AsyncIterator[bytes]:
        async for rows in _rows(caller, job, array, cut):
            yield rows.tobytes() if file_format == "npy" else await context.compute(csv_rows, rows + 0)

    start, kind = (head.getvalue(), "application/x-npy") if file_format == "npy" else (b"", "text/csv")
    return await _streamed(start, stream(), headers, kind)
