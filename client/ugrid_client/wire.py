"""Requests and replies as plain values, so that one set of flows serves both clients."""

import os
import weakref
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import httpx2
import numpy as np
from pydantic import ValidationError

from ugrid_protocol import InvalidProblem, Job, Problem, TooLarge, UGridError, __version__
from ugrid_protocol.arrays import Array
from ugrid_protocol.codecs import Buffer, Limits, frames
from ugrid_protocol.errors import Refusal, printable
from ugrid_protocol.nodes import free_nodes

from .errors import Busy, Conflict, JobNotFound, ServiceError, Unauthorized

DEFAULT_URL = "http://127.0.0.1:8000"
_PIECE = 2**19  # the HTTP library copies what it sends; pieces this small stay in the cache
_ERRORS = {401: Unauthorized, 403: Unauthorized, 409: Conflict, 429: Busy, 503: Busy}


def connection_options(url: str | None, api_key: str | None, timeout: float) -> dict[str, Any]:
    url = url or os.environ.get("UGRID_URL") or DEFAULT_URL
    url = url if "://" in url else f"http://{url}"
    key = (api_key or os.environ.get("UGRID_API_KEY") or "").strip()
    try:
        parsed = httpx2.URL(url)
    except httpx2.InvalidURL:
        parsed = httpx2.URL()
    if parsed.scheme not in ("http", "https") or not parsed.host:
        raise InvalidProblem("url", "is not an HTTP address", f"Write it like {DEFAULT_URL}.")
    if not (key.isascii() and key.isprintable()):
        raise InvalidProblem("api_key", "holds characters that no key has", "Copy it again.")
    headers = {"User-Agent": f"ugrid-solver/{__version__}"} | ({"Authorization": f"Bearer {key}"} if key else {})
    return {
        "base_url": url,
        "headers": headers,
        "timeout": httpx2.Timeout(timeout, connect=5, pool=None),
        "trust_env": parsed.host not in ("127.0.0.1", "localhost", "::1"),  # a proxy cannot reach our loopback
    }


def arrays_to_send(problem: Problem) -> dict[str, Array]:
    """The source is read only at free nodes and `boundary_values` only at the others, so one array can be both."""
    arrays = problem.arrays()
    source, values = arrays.get(problem.source_key), arrays.get("boundary_values")
    if source is None or values is None or problem.boundary_distance is not None:  # which reads values at both
        return arrays
    if source.dtype == values.dtype and source.nbytes > _PIECE:
        arrays[problem.source_key] = arrays["boundary_values"] = np.where(free_nodes(problem), source, values)
    return arrays


@dataclass(frozen=True)
class Call:
    method: str
    path: str
    headers: Mapping[str, str] = field(default_factory=dict)
    query: Mapping[str, Any] | None = None
    body: list[Buffer] = field(default_factory=list)
    aside: bool = False  # nothing depends on the answer, so the caller need not wait for it

    @property
    def size(self) -> int:
        return sum(map(len, self.body))

    def pieces(self) -> Iterator[bytes]:
        for part in self.body:
            for start in range(0, len(part), _PIECE):
                yield bytes(part[start : start + _PIECE])

    def arguments(self, stream: Any) -> dict[str, Any]:
        """For httpx2. `stream` yields the pieces, and is used if the body is large."""
        arguments = {"method": self.method, "url": self.path, "headers": self.headers, "params": self.query}
        if self.size > _PIECE:
            return arguments | {
                "content": stream,
                "headers": {**self.headers, "Content-Length": str(self.size)},
            }
        return arguments | {"content": b"".join(self.body) or None}


def _read_piece(stream: Any, read: Any, _: int, timeout: float | None = None) -> Any:
    return read(stream, _PIECE, timeout)


class Reply:
    """A response, collected into one writable buffer that a solution can then be a view of."""

    def __init__(self, response: httpx2.Response) -> None:
        self.status, self.headers = response.status_code, response.headers
        known = "content-encoding" not in self.headers and self.headers.get("content-length", "").isdigit()
        self._buffer: Any = np.empty(int(self.headers["content-length"]), np.uint8).data if known else bytearray()
        self._filled = 0
        if len(self._buffer) > _PIECE and (stream := response.extensions.get("network_stream")):
            # The library asks its socket for 64 KiB at a time, and its work for each takes longer than the copy.
            stream.read = partial(_read_piece, weakref.proxy(stream), type(stream).read)

    def add(self, piece: bytes) -> None:
        self._buffer[self._filled : self._filled + len(piece)] = piece
        self._filled += len(piece)

    @property
    def body(self) -> bytes:
        return bytes(self._buffer[: self._filled])

    def job(self) -> Job:
        try:
            if self.headers.get("content-type") != frames.MEDIA_TYPE:
                return Job.model_validate_json(self.body)
            keys = frames.decode(self._buffer, Limits.trusting())
            job = Job.model_validate(keys)
            for name, each in job.stored().items():
                setattr(each.result, each.name, keys[name])
            return job
        except (ValueError, KeyError):
            raise ServiceError("The answer is not a job. Is this a ugrid-solver service?", self.status, "") from None

    def error(self) -> UGridError:
        try:
            refusal = Refusal.model_validate_json(self.body)
        except ValidationError:
            text = printable(self.body[:200].decode(errors="replace"), 200)
            return _ERRORS.get(self.status, ServiceError)(f"HTTP {self.status}: {text}", self.status, "")
        if self.status in (413, 422):
            kind = TooLarge if self.status == 413 else InvalidProblem
            return kind(refusal.key or "body", refusal.cause, refusal.fix)
        error = JobNotFound if refusal.code == "job_not_found" else _ERRORS.get(self.status, ServiceError)
        return error(refusal.detail, self.status, refusal.code)
