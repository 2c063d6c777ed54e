"""Spreads workers that see the same GPUs over them, so that scaling to N workers uses N GPUs."""

import fcntl
import itertools
import logging
from collections.abc import Callable, Container
from pathlib import Path
from typing import IO

log = logging.getLogger(__name__)


def take_slot(folder: Path, gpus: int, ruled_out: Container[int] = ()) -> tuple[int, IO[str]]:
    """The least used GPU, and the lock that marks it as taken until it is closed or the process ends."""
    folder.mkdir(parents=True, exist_ok=True)
    for slot in (slot for slot in itertools.count() if slot % gpus not in ruled_out):
        lock = (folder / f"gpu-slot-{slot}").open("w")
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            lock.close()
        else:
            break
    return slot % gpus, lock


def first_usable(folder: Path, gpus: int, why_unusable: Callable[[str], str | None]) -> tuple[str, IO[str]] | None:
    """A device and its lock. Trying a card leaves a context of 300 to 400 MB on it, so only the chosen one is tried."""
    ruled_out: set[int] = set()
    while len(ruled_out) < gpus:
        index, lock = take_slot(folder, gpus, ruled_out)
        if not (reason := why_unusable(f"cuda:{index}")):
            return f"cuda:{index}", lock
        log.warning("%s, so it is not used", reason)
        lock.close()
        ruled_out.add(index)
    return None
