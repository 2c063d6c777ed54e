"""Says that kernels are being compiled, which would otherwise be a long silence, and shortens the wait."""

import gc
import logging
import math
import os
import subprocess
import sys
import threading
import time
from contextlib import suppress
from typing import Any

from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

from .native.cores import thread_count

log = logging.getLogger(__name__)

_PAUSE = 5.0  # seconds without compiling, after which it is worth saying again

# While the first kernel of all compiles, another process starts on the last one that a 2D solve needs, and leaves it in
# the cache. Numba compiles on one thread only. If that process fails or is late, this one compiles the kernel itself.
_FIRST_KERNEL = "pool__help"
_COMPILE_LAST = "from ugrid_core.backends.cpu.hierarchy import compile_learned_cycle; compile_learned_cycle()"


def _compile_aside() -> None:
    with suppress(OSError):
        command, path = [sys.executable, "-P", "-c", _COMPILE_LAST], os.pathsep.join(sys.path)
        subprocess.run(command, env=os.environ | {"PYTHONPATH": path}, input=b"", capture_output=True)


class _Listener(event.Listener):
    """Numba calls it, with its lock held, for each function that it compiles. One from the cache does not count."""

    def __init__(self) -> None:
        self._last, self._depth, self._was_collecting = -math.inf, 0, False

    def on_start(self, compilation: Any) -> None:
        function = compilation.data["dispatcher"].py_func
        if not function.__module__.startswith(f"{__package__}."):
            return
        self._depth += 1
        if self._depth > 1:
            return
        if time.monotonic() > self._last + _PAUSE:
            log.warning("Compiling kernels for this kind of problem. That takes some seconds, once on this machine.")
        if function.__name__ == _FIRST_KERNEL and thread_count() > 1 and not getattr(sys, "frozen", False):
            with suppress(RuntimeError):  # Python may start no more threads once the main one has returned
                threading.Thread(target=_compile_aside, name="ugrid-compile", daemon=True).start()
        self._was_collecting = gc.isenabled()
        gc.disable()  # it would search the instructions again and again as they pile up, for a tenth of the time

    def on_end(self, compilation: Any) -> None:
        if compilation.data["dispatcher"].py_func.__module__.startswith(f"{__package__}."):
            self._last, self._depth = time.monotonic(), self._depth - 1
            if not self._depth and self._was_collecting:
                gc.enable()


def announce_compiling() -> None:
    event.register("numba:compile", _Listener())


if hasattr(os, "register_at_fork"):  # a fork waits for the kernel that another thread is compiling or loading
    _lock = global_compiler_lock
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)
