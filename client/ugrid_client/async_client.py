"""The client for asyncio. Its methods are those of client.py, awaited."""

from __future__ import annotations

import asyncio
from collections.abc import AsyncIterator, Iterable
from typing import Any, Self, TypeVar

import httpx2

from ugrid_protocol import Event, Job, JobPage, ModelInfo, Problem, Result, WorkerInfo
from ugrid_protocol.nodes import Nodes
from ugrid_protocol.permeability import permeabilities, permeability_problems
from ugrid_protocol.transport import transport_problems, transports

from .conversations import Conversation, Conversations, Ticket, Vigil, job_path, outcome
from .events import Follower
from .progress import Listener, listener
from .retry import Policy
from .wire import Call, Reply, connection_options

T = TypeVar("T")


class AsyncClient:
    """As `Client`. Cancelling a task that is in `solve` cancels its job."""

    def __init__(
        self,
        url: str | None = None,
        api_key: str | None = None,
        *,
        retry_for: float = 60,
        timeout: float = 60,
    ) -> None:
        self._http = httpx2.AsyncClient(**connection_options(url, api_key, timeout))
        self._conversations = Conversations(Policy(self._http.base_url, retry_for))

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        await self._http.aclose()

    async def solve(
        self,
        problem: Problem,
        *,
        progress: bool | Listener = False,
        timeout: float | None = None,
        keep: bool = False,
        **options: Any,
    ) -> Result:
        problem, ticket, vigil = problem.replace(**options), Ticket(), Vigil(self._conversations.policy, timeout)
        try:
            if not progress:
                return await self._run(self._conversations.solve(problem, ticket, vigil, keep))
            job = await self._run(self._conversations.submit(problem, ticket))
            if not job.ended:
                vigil.see(job)
            with listener(progress, problem.rtol) as listen:
                async for event in self._events(job.id, vigil):
                    listen(event)
            return await self._run(self._conversations.collect(ticket, vigil, keep))
        except BaseException as error:
            await self._run(self._conversations.abandon([ticket], error))
            raise

    async def solve_many(
        self,
        problems: Iterable[Problem],
        *,
        concurrency: int = 8,
        return_exceptions: bool = False,
        **options: Any,
    ) -> list[Any]:
        each = (problem.replace(**options) for problem in problems)
        return await self._run(self._conversations.solve_many(each, concurrency, return_exceptions))

    async def permeability(self, pores: Any, axis: int | str = 0, **options: Any) -> Any:
        return permeabilities(await self.solve_many(permeability_problems(pores, axis, **options)), axis)

    async def transport(self, conductivity: Any, axis: int | str = 0, **options: Any) -> Any:
        return transports(await self.solve_many(transport_problems(conductivity, axis, **options)), axis)

    async def submit(self, problem: Problem, *, idempotency_key: str | None = None, **options: Any) -> AsyncJobHandle:
        ticket = Ticket(idempotency_key) if idempotency_key else Ticket()
        job = await self._run(self._conversations.submit(problem.replace(**options), ticket))
        return AsyncJobHandle(self, job.id, ticket.media[0])

    def job(self, job_id: str) -> AsyncJobHandle:
        return AsyncJobHandle(self, job_id)

    async def jobs(self, limit: int = 50, cursor: str | None = None) -> JobPage:
        return await self._run(self._conversations.get(JobPage, "/jobs", limit=limit, cursor=cursor))

    async def models(self) -> list[ModelInfo]:
        return await self._run(self._conversations.get(list[ModelInfo], "/models"))

    async def workers(self) -> list[WorkerInfo]:
        return await self._run(self._conversations.get(list[WorkerInfo], "/workers"))

    async def _run(self, conversation: Conversation[T]) -> T:
        try:
            step = next(conversation)
            while True:
                try:
                    reply = await (self._send(step) if isinstance(step, Call) else asyncio.sleep(step))
                except BaseException as error:
                    step = conversation.throw(error)
                else:
                    step = conversation.send(reply)
        except StopIteration as done:
            return done.value

    async def _send(self, call: Call) -> Reply:
        async with self._http.stream(**call.arguments(_one_by_one(call.pieces()))) as response:
            return await _read(response)

    async def _events(self, job_id: str, vigil: Vigil | None = None) -> AsyncIterator[Event]:
        follower = Follower(job_id, self._conversations.policy)
        while True:
            failure: Reply | httpx2.TransportError | None = None
            try:
                async with self._http.stream("GET", follower.path, headers=follower.headers) as response:
                    failure = await _read(response) if response.status_code != 200 else None
                    async for line in _one_by_one([]) if failure else response.aiter_lines():
                        if event := follower.read(line):
                            yield event
                        if vigil and not follower.ended:
                            await self._run(self._conversations.look_in(job_id, vigil, silent=line.startswith(":")))
            except httpx2.TransportError as error:
                failure = error
            if follower.ended:
                return
            await asyncio.sleep(follower.pause(failure))


async def _one_by_one(items: Iterable[T]) -> AsyncIterator[T]:
    for item in items:
        yield item


async def _read(response: httpx2.Response) -> Reply:
    reply = Reply(response)
    async for piece in response.aiter_bytes():
        reply.add(piece)
    return reply


class AsyncJobHandle:
    """A job in the service."""

    def __init__(self, client: AsyncClient, job_id: str, medium: Nodes | None = None) -> None:
        self._client, self._conversations, self.id, self._medium = client, client._conversations, job_id, medium

    def __repr__(self) -> str:
        return f"<AsyncJobHandle {self.id}>"

    async def info(self) -> Job:
        return await self._client._run(self._conversations.get(Job, job_path(self.id)))

    async def result(self, timeout: float | None = None) -> Result:
        job = await self._client._run(self._conversations.wait(self.id, Vigil(self._conversations.policy, timeout)))
        return outcome(job, self._medium)

    def events(self) -> AsyncIterator[Event]:
        return self._client._events(self.id)

    async def cancel(self) -> Job:
        return await self._client._run(self._conversations.cancel(self.id))

    async def delete(self) -> None:
        await self._client._run(self._conversations.delete(self.id))
