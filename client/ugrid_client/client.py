"""The blocking client."""

from __future__ import annotations

import contextlib
import threading
import time
from collections.abc import Iterable, Iterator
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


class Client:
    """Talks to one service; threads may share it. `url` and `api_key` default to UGRID_URL and UGRID_API_KEY.

    Dropped connections and a busy service are retried for `retry_for` seconds, without ever running a job
    twice. `timeout` bounds the silence on one connection.
    """

    def __init__(
        self,
        url: str | None = None,
        api_key: str | None = None,
        *,
        retry_for: float = 60,
        timeout: float = 60,
    ) -> None:
        self._http = httpx2.Client(**connection_options(url, api_key, timeout))
        self._conversations = Conversations(Policy(self._http.base_url, retry_for))
        self._aside: threading.Thread | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._finish_aside()
        self._http.close()

    def solve(
        self,
        problem: Problem,
        *,
        progress: bool | Listener = False,
        timeout: float | None = None,
        keep: bool = False,
        **options: Any,
    ) -> Result:
        """Solves a problem; `options` replace its keys, such as `rtol`. A missed tolerance raises NotConverged.

        `progress` shows a bar, or is called with each event. Ctrl-C or the `timeout` cancels the job.
        A job over 257×257 nodes is deleted from the service once it is fetched, unless `keep` is set.
        """
        problem, ticket, vigil = problem.replace(**options), Ticket(), Vigil(self._conversations.policy, timeout)
        try:
            if not progress:
                return self._run(self._conversations.solve(problem, ticket, vigil, keep))
            job = self._run(self._conversations.submit(problem, ticket))
            if not job.ended:
                vigil.see(job)
            with listener(progress, problem.rtol) as listen:
                for event in self._events(job.id, vigil):
                    listen(event)
            return self._run(self._conversations.collect(ticket, vigil, keep))
        except BaseException as error:
            self._run(self._conversations.abandon([ticket], error))
            raise

    def solve_many(
        self,
        problems: Iterable[Problem],
        *,
        concurrency: int = 8,
        return_exceptions: bool = False,
        **options: Any,
    ) -> list[Any]:
        """The results in order, with at most `concurrency` jobs in the service at a time.

        Small problems go in batches, each of which is one job. The first failure cancels the rest and is raised,
        unless `return_exceptions` puts it in the list.
        """
        each = (problem.replace(**options) for problem in problems)
        return self._run(self._conversations.solve_many(each, concurrency, return_exceptions))

    def permeability(self, pores: Any, axis: int | str = 0, **options: Any) -> Any:
        """The permeability of an image or a volume, as a Permeability; for `axis="all"`, a list of them.

        `options` are `spacing`, `periodic`, `tolerance`, `max_iterations`, and `solution=True` for the fields.
        """
        return permeabilities(self.solve_many(permeability_problems(pores, axis, **options)), axis)

    def transport(self, conductivity: Any, axis: int | str = 0, **options: Any) -> Any:
        """The effective conductivity and tortuosity of an image or a volume, as a Transport.

        For `axis="all"`, a list of them. `options` are those of `ugrid_protocol.transport.transport_problems`.
        """
        return transports(self.solve_many(transport_problems(conductivity, axis, **options)), axis)

    def submit(self, problem: Problem, *, idempotency_key: str | None = None, **options: Any) -> JobHandle:
        """Queues a problem and returns at once. The job outlives this client."""
        ticket = Ticket(idempotency_key) if idempotency_key else Ticket()
        job = self._run(self._conversations.submit(problem.replace(**options), ticket))
        return JobHandle(self, job.id, ticket.media[0])

    def job(self, job_id: str) -> JobHandle:
        """A job that was submitted earlier, by any process with the same API key."""
        return JobHandle(self, job_id)

    def jobs(self, limit: int = 50, cursor: str | None = None) -> JobPage:
        return self._run(self._conversations.get(JobPage, "/jobs", limit=limit, cursor=cursor))

    def models(self) -> list[ModelInfo]:
        return self._run(self._conversations.get(list[ModelInfo], "/models"))

    def workers(self) -> list[WorkerInfo]:
        return self._run(self._conversations.get(list[WorkerInfo], "/workers"))

    def _run(self, conversation: Conversation[T]) -> T:
        try:
            step = next(conversation)
            while True:
                try:
                    reply = self._perform(step)
                except BaseException as error:
                    step = conversation.throw(error)
                else:
                    step = conversation.send(reply)
        except StopIteration as done:
            return done.value

    def _perform(self, step: Call | float) -> Reply | None:
        if not isinstance(step, Call):
            time.sleep(step)
            return None
        self._finish_aside()
        if not step.aside:
            return self._send(step)
        (thread := threading.Thread(target=self._send_quietly, args=[step], name="ugrid-client")).start()
        self._aside = thread
        return None

    def _send(self, call: Call) -> Reply:
        with self._http.stream(**call.arguments(call.pieces())) as response:
            return _read(response)

    def _send_quietly(self, call: Call) -> None:
        with contextlib.suppress(httpx2.TransportError, RuntimeError):  # the latter if another thread closed the client
            self._send(call)

    def _finish_aside(self) -> None:
        """So that the service sees this client's calls in their order."""
        if thread := self._aside:
            thread.join()

    def _events(self, job_id: str, vigil: Vigil | None = None) -> Iterator[Event]:
        follower = Follower(job_id, self._conversations.policy)
        while True:
            failure: Reply | httpx2.TransportError | None = None
            try:
                with self._http.stream("GET", follower.path, headers=follower.headers) as response:
                    failure = _read(response) if response.status_code != 200 else None
                    for line in () if failure else response.iter_lines():
                        if event := follower.read(line):
                            yield event
                        if vigil and not follower.ended:
                            self._run(self._conversations.look_in(job_id, vigil, silent=line.startswith(":")))
            except httpx2.TransportError as error:
                failure = error
            if follower.ended:
                return
            time.sleep(follower.pause(failure))


def _read(response: httpx2.Response) -> Reply:
    reply = Reply(response)
    for piece in response.iter_bytes():
        reply.add(piece)
    return reply


class JobHandle:
    """A job in the service."""

    def __init__(self, client: Client, job_id: str, medium: Nodes | None = None) -> None:
        self._client, self._conversations, self.id, self._medium = client, client._conversations, job_id, medium

    def __repr__(self) -> str:
        return f"<JobHandle {self.id}>"

    def info(self) -> Job:
        """The job as it is now."""
        return self._client._run(self._conversations.get(Job, job_path(self.id)))

    def result(self, timeout: float | None = None) -> Result:
        """Waits for the end. Neither the timeout nor Ctrl-C cancels the job."""
        job = self._client._run(self._conversations.wait(self.id, Vigil(self._conversations.policy, timeout)))
        return outcome(job, self._medium)

    def events(self) -> Iterator[Event]:
        """Every change of status and every residual, from the start, until the job ends."""
        return self._client._events(self.id)

    def cancel(self) -> Job:
        return self._client._run(self._conversations.cancel(self.id))

    def delete(self) -> None:
        self._client._run(self._conversations.delete(self.id))
