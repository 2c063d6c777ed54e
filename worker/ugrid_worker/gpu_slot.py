"""Spreads workers that see the same GPUs over them, so that scaling to N workers uses N GPUs."""

import fcntl
import itertools
from pathlib import Path
from typing import IO


def take_slot(folder: Path, gpus: int) -> tuple[int, IO[str]]:
    """The least used GPU, and the lock that marks it as taken until it is closed or the process ends."""
    folder.mkdir(parents=True, exist_ok=True)
    for slot in itertools.count():
        lock = (folder / f"gpu-slot-{slot}").open("w")
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            lock.close()
        else:
            break
    return slot % gpus, lock
