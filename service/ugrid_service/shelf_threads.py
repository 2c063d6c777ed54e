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
        """It starts at once. If no thread comes free for it in time, it fails with StoreUnavailable."""

        async def finished() -> T:
            if not (await asyncio.wait([outcome], timeout=_SECONDS_FOR_A_THREAD))[0] and work.cancel():
                raise self._too_slow(_SECONDS_FOR_A_THREAD)
            return await outcome

        outcome = asyncio.wrap_future(work := self._threads.submit(call, *arguments))
        return asyncio.ensure_future(finished())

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
