"""Every error that the API answers, as an RFC 9457 problem document."""

from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from ugrid_jobs import StoreUnavailable
from ugrid_jobs.shelves import ShelfRefuses
from ugrid_protocol import InvalidProblem, TooLarge
from ugrid_protocol.errors import Refusal, printable

MEDIA_TYPE = "application/problem+json"


class Refused(Exception):
    def __init__(
        self,
        status: int,
        code: str,
        key: str | None,
        cause: str,
        fix: str,
        headers: dict[str, str] | None = None,
    ) -> None:
        detail = f"{key}: {cause}. {fix}" if key else f"{cause}. {fix}"
        self.document = Refusal(
            title=HTTPStatus(status).phrase,
            status=status,
            detail=detail,
            code=code,
            key=key,
            cause=cause,
            fix=fix,
        )
        self.headers = headers

    def response(self) -> Response:
        return Response(self.document.model_dump_json(), self.document.status, self.headers, MEDIA_TYPE)


def busy(status: int, code: str, cause: str, seconds: int = 2) -> Refused:
    return Refused(status, code, None, cause, "Try again shortly.", {"Retry-After": str(seconds)})


def no_such_job() -> Refused:
    cause = "no such job exists for this API key"
    return Refused(404, "job_not_found", "id", cause, "Check the id; ended jobs expire.")


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """OpenAPI entries for these refusals, and for those that any guarded route can give."""
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Refusal"}}}
    return {
        status: {"description": HTTPStatus(status).phrase, "content": content}
        for status in sorted({401, 403, 503, *statuses})
    }


def _translate(error: Exception) -> Refused:
    match error:
        case Refused():
            return error
        case TooLarge():
            return Refused(413, "too_large", error.key, error.cause, error.fix)
        case InvalidProblem():
            return Refused(422, "invalid_problem", error.key, error.cause, error.fix)
        case StoreUnavailable():
            fix = (
                "The service's operator has to mend that." if isinstance(error, ShelfRefuses) else "Try again shortly."
            )
            fix = "Make room on it, or mount it writable." if "disk" in str(error) else fix
            return Refused(503, "store_unavailable", None, str(error), fix, {"Retry-After": "1"})
        case MemoryError():
            return busy(503, "overloaded", "The service is out of memory")
        case ClientDisconnect():
            return Refused(400, "incomplete_body", "body", "ended early", "Send it again.")
        case RequestValidationError():
            first = error.errors()[0]
            cause = printable(first["msg"].removeprefix("Input "), 200)
            return Refused(422, "invalid_parameter", str(first["loc"][-1]), cause, "See /docs.")
        case HTTPException():
            status = HTTPStatus(error.status_code)
            headers = dict(error.headers or {})
            return Refused(status, status.name.lower(), None, status.phrase, "/docs lists the routes.", headers)
    cause = "The service failed unexpectedly"
    return Refused(500, "internal_error", None, cause, "Its log has the details under this request's id.")


def install(app: FastAPI) -> None:
    async def answer(request: Request, error: Exception) -> Response:
        return _translate(error).response()

    expected = (Refused, InvalidProblem, StoreUnavailable, MemoryError, ClientDisconnect)
    for kind in (*expected, RequestValidationError, HTTPException, Exception):
        app.add_exception_handler(kind, answer)
