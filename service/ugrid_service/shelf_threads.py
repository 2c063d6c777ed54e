"""Work that waits for the array store. It has threads of its own, so that a store that hangs holds up nothing else."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from ugrid_jobs import Store, StoreUnavailable

T = TypeVar("T")

_THREADS = 8
_SECONDS_FOR_A_THREAD = 10
_SECONDS_FOR_A_PROBE, _SECONDS_A_PROBE_HOLDS = 2, 1


class ShelfThreads:
    def __init__(self, store: Store) -> None:
        self._store, self._threads = store, ThreadPoolExecutor(_THREADS, "shelf")
        self._prober, self._probed_at = ThreadPoolExecutor(1, "probe"), 0.0
        self._probe: asyncio.Future[str | None] | None = None

    def _too_slow(self, seconds: int) -> StoreUnavailable:
        name = f"The array store {self._store.shelf.place}" if self._store.shelf else "Redis"
        return StoreUnavailable(f"{name} has not answered for {seconds} s")

    def run(self, call: Callable[..., T], *arguments: Any) -> asyncio.Future[T]:
        """What has waited long for a thread is refused, so that work does not pile up behind a store that hangs."""
        latest = time.monotonic() + _SECONDS_FOR_A_THREAD

        def begin() -> T:
            if time.monotonic() > latest:
                raise self._too_slow(_SECONDS_FOR_A_THREAD)
            return call(*arguments)

        return asyncio.get_running_loop().run_in_executor(self._threads, begin)

    async def probe(self) -> None:
        """As `Store.probe`. Anyone may ask for it, so all share one, which each awaits only briefly."""
        if self._probe is None or (self._probe.done() and time.monotonic() > self._probed_at + _SECONDS_A_PROBE_HOLDS):
            self._probe = asyncio.wrap_future(self._prober.submit(self._trouble))
        if not (await asyncio.wait([probe := self._probe], timeout=_SECONDS_FOR_A_PROBE))[0]:
            raise self._too_slow(_SECONDS_FOR_A_PROBE)
        if trouble := probe.result():
            raise StoreUnavailable(trouble)

    def _trouble(self) -> str | None:
        try:
            self._store.probe()
        except StoreUnavailable as error:
            return str(error)
        finally:
            self._probed_at = time.monotonic()
        return None

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
