"""Shares a host's cores among the CPU workers on it, which know of one another by locks in a folder."""

import contextlib
import fcntl
import os
from collections.abc import Callable
from pathlib import Path
from typing import IO

from ugrid_protocol.machine import machine_cores


class CoreShare:
    """Holds a lock while it lives. Each call counts the locks that are held, and reports this worker's share."""

    def __init__(self, folder: Path, report: Callable[[int], None]) -> None:
        self.folder, self.report = folder / "cpu-workers", report
        self.own: IO[str] | None = None
        with contextlib.suppress(OSError):
            self.folder.mkdir(parents=True, exist_ok=True)
            name = os.urandom(8).hex()
            self.own = (self.folder / f".{name}").open("w")
            fcntl.flock(self.own, fcntl.LOCK_EX)
            (self.folder / f".{name}").rename(self.folder / name)  # so that it is never seen unlocked
        self()

    def __call__(self) -> None:
        alive = 0
        for path in self.folder.glob("[!.]*") if self.own else ():
            with contextlib.suppress(OSError), path.open() as file:
                try:
                    fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
                    path.unlink()
                except BlockingIOError:
                    alive += 1
        self.report(max(machine_cores() // max(alive, 1), 1))
