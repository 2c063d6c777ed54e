"""What the routes share: the store, the limits, and threads for work that would block the event loop."""

import asyncio
import contextlib
import itertools
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Annotated, Any, TypeVar

from fastapi import Depends, Request

from ugrid_jobs import Store, StoreUnavailable
from ugrid_jobs.changes import Changes

from .access import Access
from .memory import Budget
from .metrics import Metrics
from .settings import ServiceSettings
from .shelf_threads import ShelfThreads

log = logging.getLogger(__name__)
T = TypeVar("T")

_SECONDS_BETWEEN_TIDYING = 30


def _report_death(task: asyncio.Task[None]) -> None:
    if not task.cancelled():
        log.critical("A background task died", exc_info=task.exception())


class Context:
    def __init__(self, settings: ServiceSettings) -> None:
        self.settings = settings
        self.store, self.changes = Store(*settings.store_access), Changes(settings.store_url)
        self.access, self.budget = Access(settings), Budget(settings.max_memory)
        self.metrics = Metrics(self.store, self.budget)
        # Apart, so that large bodies waiting their turn never hold up the store's quick calls.
        self._store_threads = ThreadPoolExecutor(8, "store")
        self._heavy_threads = ThreadPoolExecutor(2, "heavy")
        self.shelf = ShelfThreads(self.store)

    def io(self, call: Callable[..., T], *arguments: Any) -> asyncio.Future[T]:
        return asyncio.get_running_loop().run_in_executor(self._store_threads, call, *arguments)

    def compute(self, call: Callable[..., T], *arguments: Any) -> asyncio.Future[T]:
        return asyncio.get_running_loop().run_in_executor(self._heavy_threads, call, *arguments)

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        tasks = [asyncio.create_task(each) for each in (self.changes.listen(), self._recover(), self._keep_shelf())]
        for task in tasks:
            task.add_done_callback(_report_death)
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            self.shelf.close()
            self.store.close()

    async def tidy(self) -> None:
        with contextlib.suppress(StoreUnavailable):  # a later sweep does it
            await self.shelf.run(self.store.tidy)

    async def _recover(self) -> None:
        """Jobs must expire even while no worker is alive."""
        await _each_second(lambda _: self.io(self.store.recover))

    async def _keep_shelf(self) -> None:
        def look_after(thoroughly: bool) -> None:
            if thoroughly:
                self.store.announce()
                self.store.remove_orphans()
            self.store.tidy()

        await _each_second(lambda thoroughly: self.shelf.run(look_after, thoroughly))


async def _each_second(step: Callable[[bool], Awaitable[None]]) -> None:
    """`step` hears whether to be thorough: now and then, and after the store has been away."""
    away = False
    for second in itertools.count():
        try:
            await step(away or second % _SECONDS_BETWEEN_TIDYING == 0)
            away = False
        except StoreUnavailable as error:
            if not away:
                log.warning("%s; trying again each second", error)
            away = True
        except Exception:
            log.exception("Sweep failed")
        await asyncio.sleep(1)


class Caller:
    """A request that has passed the access check."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.context: Context = request.app.state.context
        self.store = self.context.store
        self.owner = self.context.access.owner(request.headers)


async def _admit(request: Request) -> Caller:
    return Caller(request)


Admitted = Annotated[Caller, Depends(_admit)]
