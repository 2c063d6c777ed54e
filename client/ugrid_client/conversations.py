"""The conversations with the service, written once for both clients.

A conversation is a generator. It yields a Call and is sent the Reply, or yields a number of seconds to sleep. Whatever
interrupts the client meanwhile, Ctrl-C included, is thrown into it.
"""

import contextlib
import logging
import math
import sys
import time
import uuid
import warnings
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar

import httpx2
from pydantic import TypeAdapter

from ugrid_protocol import InvalidProblem, Job, NotConverged, Problem, Result, UGridError
from ugrid_protocol.batch import effort, flatten
from ugrid_protocol.codecs import frames
from ugrid_protocol.errors import printable
from ugrid_protocol.nodes import Nodes
from ugrid_protocol.outcome import medium_for

from .errors import JobCancelled, JobFailed, JobNotFound, NoWorker, Unreachable, WaitTimeout
from .retry import Backoff, Policy
from .wire import Call, Reply, arrays_to_send

T = TypeVar("T")
Conversation = Generator[Call | float, Any, T]

log = logging.getLogger(__name__)

POLL_SECONDS = 10  # the service answers as soon as the job ends; this only bounds one request
_ACCEPT = {"Accept": f"{frames.MEDIA_TYPE}, application/json"}
_WORTH_DELETING = 257 * 257
# Problems this small go in batches, of some tens of milliseconds' work, so that several workers still share them.
_SMALL_NODES, _BATCH_NODES, _BATCH_PROBLEMS = 129 * 129, 150_000, 64


def job_path(job_id: str, rest: str = "") -> str:
    if not (job_id.isascii() and job_id.isalnum()):
        raise JobNotFound(f"'{printable(job_id)}' is not a job's id.", 404, "job_not_found")
    return f"/jobs/{job_id}{rest}"


@dataclass
class Ticket:
    """A submission. Its key finds the job even if the answer that names it never came."""

    key: str = field(default_factory=lambda: uuid.uuid4().hex)
    job: Job | None = None
    media: list[Nodes | None] = field(default_factory=list)  # for each problem, what its result's `at` needs


class Vigil:
    """Decides when waiting for a job has stopped making sense."""

    def __init__(self, policy: Policy, timeout: float | None) -> None:
        self.patience = policy.retry_for
        self.deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        self.alone_since: float | None = None
        self.told: str | None = None  # what the job was last said to be waiting for

    def poll_seconds(self) -> float:
        return max(min(POLL_SECONDS, self.patience or POLL_SECONDS, self.deadline - time.monotonic()), 0)

    def see(self, job: Job) -> None:
        """Takes note of a job that has not ended."""
        now = time.monotonic()
        if now >= self.deadline:
            raise WaitTimeout(f"Job {job.id} is still {job.status}, and the timeout has run out.", job)
        if job.waiting_for and job.waiting_for != self.told:
            log.warning("%s", job.waiting_for)
            self.told = job.waiting_for
        if not job.warnings:  # the only warning about a job is that no worker can take it
            self.alone_since = None
            return
        if self.alone_since is None:
            warnings.warn(job.warnings[0], stacklevel=2)
            self.alone_since = now
        if now - self.alone_since >= self.patience:
            raise NoWorker(f"Gave up after {self.patience:g} s. {job.warnings[0]}", job)


def _callers_depth() -> int:
    """How many frames up from the caller the first one outside the SDK is, which a warning should name."""
    frame, depth = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__package__") == __package__:
        frame, depth = frame.f_back, depth + 1
    return depth


def outcome(job: Job, medium: Nodes | None = None) -> Result:
    """The result of an ended job, or the error that it ended with."""
    error = job.error
    if job.items is not None:
        raise UGridError(f"Job {job.id} is a batch. Its results are the items of job.info().")
    if job.result:
        return job.result.within(medium).checked(stacklevel=_callers_depth())
    if error is None:
        raise JobCancelled(f"Job {job.id} was cancelled.", job)
    if error.code == "invalid_problem":
        raise InvalidProblem(error.key or "body", error.cause or "", error.fix or "")
    raise JobFailed(error.message, job)


def _grouped(problems: Iterable[Problem]) -> Iterator[list[Problem]]:
    """Runs of small problems, and each of the others alone."""
    group, nodes = list[Problem](), 0.0
    for problem in problems:
        size = effort(problem)
        size = size if size <= _SMALL_NODES else _BATCH_NODES
        if group and (nodes + size > _BATCH_NODES or len(group) == _BATCH_PROBLEMS):
            yield group
            group, nodes = [], 0
        group.append(problem)
        nodes += size
        if nodes >= _BATCH_NODES:
            yield group
            group, nodes = [], 0
    if group:
        yield group


def _members(job: Job) -> list[Job]:
    """An ended batch, as one job for each of its problems."""
    if job.items is None:
        return [job] * (job.count or 1)
    alone = {"items": None, "count": None}
    return [
        job.model_copy(update=alone | dict(item) | {"status": "failed" if item.error else "succeeded"})
        for item in job.items
    ]


_OWN_FAULTS = (InvalidProblem, NotConverged, JobFailed, JobCancelled)  # of one problem among many


class Conversations:
    def __init__(self, policy: Policy) -> None:
        self.policy = policy

    def exchange(self, call: Call) -> Conversation[Reply]:
        backoff = Backoff(self.policy)
        while True:
            try:
                reply: Reply = yield call
            except httpx2.TransportError as error:
                yield backoff.pause(error)
                continue
            self.policy.has_answered = True
            if reply.status < 300:
                return reply
            yield backoff.pause(reply)

    def get(self, kind: type[T], path: str, **query: Any) -> Conversation[T]:
        given = {name: value for name, value in query.items() if value is not None}
        reply = yield from self.exchange(Call("GET", path, query=given))
        return TypeAdapter(kind).validate_json(reply.body)

    def submit(self, problem: Problem | list[Problem], ticket: Ticket, wait: float = 0) -> Conversation[Job]:
        headers = {
            "Content-Type": frames.MEDIA_TYPE,
            "Idempotency-Key": ticket.key,
            "Prefer": f"wait={wait:.3f}",
        }
        single = isinstance(problem, Problem)
        ticket.media = [medium_for(each) for each in ([problem] if isinstance(problem, Problem) else problem)]
        body = frames.encode(
            *((problem.scalars(), arrays_to_send(problem)) if isinstance(problem, Problem) else flatten(problem))
        )
        ticket.job = (
            yield from self.exchange(Call("POST", "/solve" if single else "/batch", headers | _ACCEPT, body=body))
        ).job()
        return ticket.job

    def wait(self, job_id: str, vigil: Vigil, job: Job | None = None) -> Conversation[Job]:
        """The ended job, with its solution. `job` is what is known of it so far."""
        while not (job and job.ended):
            if job:
                vigil.see(job)
            seconds = vigil.poll_seconds() if job else 0  # a first look tells at once if no worker is alive
            call = Call("GET", job_path(job_id), {"Prefer": f"wait={seconds:.3f}"} | _ACCEPT)
            job = (yield from self.exchange(call)).job()
        return job

    def look_in(self, job_id: str, vigil: Vigil, silent: bool) -> Conversation[None]:
        """While following events: reads the job if the stream is idle or the time is up."""
        if silent or not vigil.poll_seconds():
            job = yield from self.get(Job, job_path(job_id))
            if not job.ended:
                vigil.see(job)

    def cancel(self, job_id: str) -> Conversation[Job]:
        return (yield from self.exchange(Call("POST", job_path(job_id, "/cancel")))).job()

    def delete(self, job_id: str) -> Conversation[None]:
        with contextlib.suppress(JobNotFound):
            yield from self.exchange(Call("DELETE", job_path(job_id)))

    def fetch(self, ticket: Ticket, vigil: Vigil, keep: bool) -> Conversation[Job]:
        """Waits for the end. A large job is then deleted, so that a run of them does not fill the store."""
        assert ticket.job
        ticket.job = job = yield from self.wait(ticket.job.id, vigil, ticket.job)
        if job.result and not keep and job.result.entries > _WORTH_DELETING:
            job.result.solution_url = None
            with contextlib.suppress(httpx2.TransportError):
                yield Call("DELETE", job_path(job.id), aside=True)
        return job

    def collect(self, ticket: Ticket, vigil: Vigil, keep: bool) -> Conversation[Result]:
        return outcome((yield from self.fetch(ticket, vigil, keep)), ticket.media[0])

    def abandon(self, tickets: Iterable[Ticket], cause: BaseException) -> Conversation[None]:
        """Cancels jobs that nobody waits for any more. It tries briefly, and raises nothing of its own."""
        refused = isinstance(cause, UGridError)
        with contextlib.suppress(httpx2.TransportError, ValueError, LookupError):
            for ticket in () if isinstance(cause, Unreachable) else tickets:
                for _ in range(0 if ticket.job or refused else 4):  # the service may still be reading the body
                    reply = yield Call("GET", "/jobs", query={"idempotency_key": ticket.key})
                    if found := TypeAdapter(dict[str, Any]).validate_json(reply.body)["jobs"]:
                        ticket.job = Job.model_validate(found[0])
                        break
                    yield 0.25
                if ticket.job and not ticket.job.ended:
                    yield Call("POST", job_path(ticket.job.id, "/cancel"))

    def solve(self, problem: Problem, ticket: Ticket, vigil: Vigil, keep: bool) -> Conversation[Result]:
        yield from self.submit(problem, ticket, vigil.poll_seconds())
        return (yield from self.collect(ticket, vigil, keep))

    def solve_many(
        self, problems: Iterable[Problem], concurrency: int, return_exceptions: bool
    ) -> Conversation[list[Any]]:
        """Keeps up to `concurrency` jobs in the service, and collects them in order."""
        if concurrency < 1:
            raise InvalidProblem("concurrency", "is below 1", "Give a positive number.")
        window: deque[tuple[int, Ticket]] = deque()
        results: list[Any] = []

        def collect_oldest() -> Conversation[None]:
            first, ticket = window[0]
            members = (
                _members((yield from self.fetch(ticket, Vigil(self.policy, None), keep=False))) if ticket.job else []
            )
            for index, job in enumerate(members, first):
                try:
                    results[index] = outcome(job, ticket.media[index - first])
                except _OWN_FAULTS as error:
                    error.index, results[index] = index, error
                    if not return_exceptions:
                        raise
            window.popleft()

        try:
            for group in _grouped(problems):
                if len(window) == concurrency:
                    yield from collect_oldest()
                window.append((len(results), Ticket()))
                try:
                    yield from self.submit(group if len(group) > 1 else group[0], window[-1][1])
                    results += [None] * len(group)
                except _OWN_FAULTS as error:
                    error.index = len(results) if len(group) == 1 else None
                    if not return_exceptions:
                        raise
                    results += [error] * len(group)
            while window:
                yield from collect_oldest()
        except GeneratorExit:
            raise
        except BaseException as error:
            yield from self.abandon([ticket for _, ticket in window], error)
            raise
        return results


Flow, Flows = Conversation, Conversations  # their names in the released ugrid_client.flows
