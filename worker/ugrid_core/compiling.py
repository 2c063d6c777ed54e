"""Says that kernels are being compiled, which would otherwise be a long silence."""

import logging
import math
import time
from typing import Any

from numba.core import event

log = logging.getLogger(__name__)

_PAUSE = 5.0  # seconds without compiling, after which it is worth saying again


class _Announcer(event.Listener):
    """Numba calls it for each function that it compiles, but not for one that it loads from the cache."""

    def __init__(self) -> None:
        self._last = -math.inf

    def on_start(self, compilation: Any) -> None:
        if compilation.data["dispatcher"].py_func.__module__.startswith(f"{__package__}."):
            if time.monotonic() > self._last + _PAUSE:
                log.warning("Compiling kernels for this kind of problem. That takes about 10 s, once on this machine.")
            self._last = math.inf  # until it ends

    def on_end(self, compilation: Any) -> None:
        if compilation.data["dispatcher"].py_func.__module__.startswith(f"{__package__}."):
            self._last = time.monotonic()


def announce_compiling() -> None:
    event.register("numba:compile", _Announcer())
