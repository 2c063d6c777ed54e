"""Gives every request an id, safe headers, a log line and a count."""

import logging
import re
import secrets
import time

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from .metrics import Metrics

log = logging.getLogger(__name__)

_PLAIN_ID = re.compile(rb"[\w.-]{1,64}")
_HEADERS = [
    (b"x-content-type-options", b"nosniff"),
    (b"x-frame-options", b"DENY"),
    (b"cache-control", b"no-store"),
]


class Observe:
    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self.app, self.metrics = app, metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self.app(scope, receive, send)
            return
        started, status = time.perf_counter(), 500
        offered = next((value for name, value in scope["headers"] if name == b"x-request-id"), b"")
        request_id = offered.decode() if _PLAIN_ID.fullmatch(offered) else secrets.token_hex(8)
        state = scope.setdefault("state", {})
        state["request_id"] = request_id

        async def send_with_headers(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message["headers"], *_HEADERS, (b"x-request-id", request_id.encode())]
            await send(message)

        try:
            await self.app(scope, receive, send_with_headers)
        except Exception:
            log.exception("Request failed", extra={"request_id": request_id})
        finally:
            # The route's pattern, never the path or query as sent, which might hold a key.
            route, seconds = getattr(scope.get("route"), "path", "other"), time.perf_counter() - started
            self.metrics.observe(route, status, seconds)
            facts = {"request_id": request_id, "method": scope["method"], "route": route, "status": status}
            facts |= {"seconds": round(seconds, 4), "job_id": state.get("job_id")}
            routine = scope["method"] == "GET" and not state.get("job_id")
            log.log(
                logging.DEBUG if routine and status not in (401, 403) else logging.INFO,
                "Request",
                extra=facts,
            )
