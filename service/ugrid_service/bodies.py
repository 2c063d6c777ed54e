"""From a request's body to a validated problem, within the limits."""

import asyncio
import math
import zlib
from typing import Any

import numpy as np
from fastapi import Request

from ugrid_jobs.records import Work, problems_of
from ugrid_protocol import InvalidProblem, Problem, TooLarge, parse_problem
from ugrid_protocol.batch import parse_batch, separate
from ugrid_protocol.codecs import DECODERS, Buffer, Limits, frames, json_body, npz

from .memory import Reservation
from .refusals import Refused
from .settings import ServiceSettings

IDLE_SECONDS = 30
_PIECE = 2**20


def media_type(request: Request, batch: bool = False) -> str:
    """Browsers ask before they send any of these to another site, so no foreign form can post a job."""
    given = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    if given not in (kinds := [kind for kind in DECODERS if not (batch and kind == npz.MEDIA_TYPE)]):
        fix = f"Set it to one of: {', '.join(kinds)}."
        raise Refused(415, "unsupported_media_type", "Content-Type", "is missing or not supported", fix)
    if request.headers.get("content-encoding", "identity").lower() not in ("identity", "gzip"):
        raise Refused(415, "unsupported_media_type", "Content-Encoding", "is not supported", "Use gzip, or none.")
    return given


async def read_body(request: Request, kind: str, limit: int, reservation: Reservation) -> Buffer:
    fix = "Send binary float32 arrays, or use a coarser grid." if kind in DECODERS else "Crop it, or compress it."
    too_large = TooLarge("body", f"is over the limit of {limit:,} bytes", fix)
    declared = int(request.headers.get("content-length", 0))
    if declared > limit:
        raise too_large
    reservation.check(declared)
    # Untouched pages cost nothing, so a declared length takes memory only as its bytes arrive. The JSON
    # scanner needs a bytearray, and that can only grow.
    body: bytearray | memoryview = bytearray()
    if declared and kind != json_body.MEDIA_TYPE:
        body = np.empty(declared, np.uint8).data
    filled = 0
    try:
        async with asyncio.timeout(IDLE_SECONDS) as idle:
            async for piece in request.stream():
                if filled + len(piece) > (declared or limit):
                    raise too_large
                reservation.add(len(piece))
                body[filled : filled + len(piece)] = piece
                filled += len(piece)
                idle.reschedule(asyncio.get_running_loop().time() + IDLE_SECONDS)
    except TimeoutError:
        cause = f"sent nothing for {IDLE_SECONDS} s"
        raise Refused(408, "incomplete_body", "body", cause, "Check Content-Length.", {"Connection": "close"}) from None
    return body if filled == len(body) else body[:filled]


def decode_work(
    body: Buffer, kind: str, gzipped: bool, batch: bool, settings: ServiceSettings, reservation: Reservation
) -> Work:
    def limits() -> Limits:
        return Limits(settings.max_nodes, settings.max_body, reservation.add, max_voxels=settings.max_voxels)

    def parse(keys: dict[str, Any]) -> Problem:
        for key, value in keys.items():
            kept = "B?" if key == "conductivity" and keys.get("materials") else "fd?"
            if isinstance(value, np.ndarray) and not (value.dtype.char in kept and value.flags.c_contiguous):
                reservation.add(8 * value.size)  # validation converts it
        problem = parse_problem(keys)
        limits().check_size("shape", problem.shape)
        return problem

    plain = _gunzip(body, limits()) if gzipped else body
    if not batch:
        return parse(DECODERS[kind](plain, limits()))
    each = separate(
        json_body.decode(plain, limits(), batch=True)
        if kind == json_body.MEDIA_TYPE
        else frames.decode(plain, limits())
    )
    # A shared array is sent once, but would be validated for every problem.
    _require_small(
        sum(
            max((np.size(value) for value in keys.values() if isinstance(value, np.ndarray)), default=0)
            for keys in each
        ),
        settings,
    )
    work = parse_batch(each, parse)
    _require_small(sum(math.prod(problem.shape) for problem in problems_of(work)), settings)
    return work


def _require_small(nodes: int, settings: ServiceSettings) -> None:
    if nodes > settings.max_nodes:
        raise TooLarge(
            "problems",
            f"have {nodes:,} nodes together, and the limit is {settings.max_nodes:,}",
            "Send fewer at a time.",
        )


def _gunzip(body: Buffer, limits: Limits) -> bytearray:
    inflater, plain = zlib.decompressobj(wbits=31), bytearray()
    try:
        for start in range(0, len(body), _PIECE):
            pending: Buffer = body[start : start + _PIECE]
            while piece := inflater.decompress(pending, _PIECE):
                limits.allocate("body", len(piece))
                plain += piece
                pending = inflater.unconsumed_tail
            if inflater.unused_data:
                break
    except zlib.error:
        pass
    if not inflater.eof or inflater.unused_data:
        raise InvalidProblem("body", "is not one valid gzip stream", "Compress it again, or drop Content-Encoding.")
    return plain
