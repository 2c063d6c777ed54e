"""Stores that hang, refuse and fill up. Each outage is a context that lasts as long as the store misbehaves."""

import contextlib
import http.client
import signal
import subprocess
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

Outages = dict[str, Callable[[], AbstractContextManager[None]]]

_ERRORS = {"refuses": (403, "AccessDenied"), "is full": (507, "XMinioStorageFull")}


class _Relay(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    server: "Gate"

    def relay(self) -> None:
        gate, body = self.server, self.rfile.read(int(self.headers.get("content-length", 0)))
        gate.seen.append((self.command, self.path, {name.lower() for name in self.headers}))
        gate.answers.wait()
        if gate.error and self.command == "PUT" and len(body) >= gate.least_refused:
            status, headers, content = gate.error[0], [], f"<Error><Code>{gate.error[1]}</Code></Error>".encode()
        else:
            with contextlib.closing(http.client.HTTPConnection("127.0.0.1", gate.target)) as server:
                given = {name: value for name, value in self.headers.items() if name.lower() != "expect"}
                server.request(self.command, self.path, body, given)
                answer = server.getresponse()
                status, headers, content = answer.status, answer.getheaders(), answer.read()
        self.send_response_only(status)
        for name, value in headers:
            if name.lower() not in ("content-length", "transfer-encoding", "connection"):
                self.send_header(name, value)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)

    do_GET = do_PUT = do_POST = do_DELETE = relay


class Gate(ThreadingHTTPServer):
    """Stands before the S3 server on a port of this machine. `seen` has each request's method, path and headers."""

    request_queue_size = 128

    def __init__(self, target: int) -> None:
        super().__init__(("127.0.0.1", 0), _Relay)
        self.target, self.answers, self.seen = target, threading.Event(), list[tuple[str, str, set[str]]]()
        self.error: tuple[int, str] | None = None
        self.least_refused = 0  # bytes
        self.answers.set()
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()

    def handle_error(self, *_: Any) -> None:
        """Clients get killed in the middle of their requests."""

    @contextmanager
    def outage(self, kind: str) -> Iterator[None]:
        self.error = _ERRORS.get(kind)
        if kind == "hangs":
            self.answers.clear()
        try:
            yield
        finally:
            self.error = None
            self.answers.set()


def of_bucket(gate: Gate) -> Outages:
    return {f"bucket {kind}": partial(gate.outage, kind) for kind in ("hangs", *_ERRORS)}


def of_redis(store: Any) -> Outages:
    @contextmanager
    def stopped() -> Iterator[None]:
        store.popen.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            store.popen.send_signal(signal.SIGCONT)

    @contextmanager
    def with_setting(name: str) -> Iterator[None]:
        store.client.config_set(name, 1)
        try:
            yield
        finally:
            store.client.config_set(name, 0)

    refuses, is_full = (partial(with_setting, name) for name in ("min-replicas-to-write", "maxmemory"))
    return {"Redis hangs": stopped, "Redis refuses": refuses, "Redis is full": is_full}


@contextmanager
def small_disk(folder: Path) -> Iterator[Outages]:
    """Mounts one at `folder`. It has no outages if this user may not."""

    @contextmanager
    def filled() -> Iterator[None]:
        with contextlib.suppress(OSError), (folder / "filler").open("wb", 0) as filler:
            while True:
                filler.write(bytes(2**20))
        try:
            yield
        finally:
            (folder / "filler").unlink(missing_ok=True)

    folder.mkdir(exist_ok=True)
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=200m", "none", folder], capture_output=True).returncode:
        yield {}
        return
    try:
        yield {"disk is full": filled}
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)
