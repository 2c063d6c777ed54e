"""Keeps child processes alive, and leaves none behind."""

import ctypes
import logging
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

log = logging.getLogger(__name__)

_BAD_SETTINGS = 2  # the exit code with which starting again would be pointless
_PR_SET_PDEATHSIG = 1


@dataclass
class Child:
    name: str
    command: list[str]
    environment: dict[str, str] | None = None
    process: subprocess.Popen[bytes] | None = None

    def start(self) -> subprocess.Popen[bytes]:
        """In a session of its own, so that Ctrl-C reaches only the parent, which stops children in order."""
        prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None
        self.process = subprocess.Popen(
            self.command,
            env=self.environment,
            stdin=subprocess.DEVNULL,
            start_new_session=True,
            # Even a parent that is killed outright takes the child with it.
            preexec_fn=(lambda: prctl(_PR_SET_PDEATHSIG, int(signal.SIGTERM))) if prctl else None,
        )
        return self.process


class Supervisor:
    """Leaving the `with` block sends SIGTERM, and SIGKILL after `grace` seconds or another Ctrl-C."""

    def __init__(self, children: list[Child], grace: float, on_give_up: Callable[[], None]) -> None:
        self.children, self.grace, self.on_give_up = children, grace, on_give_up
        self.gave_up = False
        self._stopping, self._lock = threading.Event(), threading.Lock()

    def __enter__(self) -> Self:
        for child in self.children:
            threading.Thread(target=self._keep_alive, args=(child,), name=child.name, daemon=True).start()
        return self

    def _keep_alive(self, child: Child) -> None:
        pause = 0.1
        while True:
            with self._lock:
                if self._stopping.is_set():
                    return
                process, started = child.start(), time.monotonic()
            code = process.wait()
            if self._stopping.is_set():
                return
            if code == _BAD_SETTINGS:
                log.error("%s cannot start with these settings; stopping", child.name)
                self.gave_up = True
                self.on_give_up()
                return
            pause = 0.1 if time.monotonic() - started > 10 else min(2 * pause, 5)
            log.warning("%s ended with code %d; starting it again", child.name, code)
            self._stopping.wait(pause)

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._stopping.set()
        processes = [child.process for child in self.children if child.process]
        deadline = time.monotonic() + self.grace
        try:
            for process in processes:
                process.terminate()
            for process in processes:
                process.wait(max(deadline - time.monotonic(), 0))
        except (subprocess.TimeoutExpired, KeyboardInterrupt):
            log.warning("Not waiting any longer; unfinished jobs will run again at the next start")
        finally:
            for process in processes:
                process.kill()
                process.wait()
