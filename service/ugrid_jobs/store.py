"""The API's side of the store."""

import hashlib
import json
import secrets
from dataclasses import dataclass
from typing import Literal, NamedTuple

from ugrid_protocol import Event, Job, JobPage, ModelInfo, Problem, TooLarge, WorkerInfo

from .base import INCOMING, TOTALS, WORKERS, Connected
from .connection import guarded
from .records import FORMAT, input_bytes, job_key, output_bytes, read_job, write_problem

NO_WORKER = "No worker is alive, so this job waits. Start one with `ugrid worker`."


@dataclass(frozen=True)
class Terms:
    """Limits on admission, and the times in seconds that a job keeps from then on."""

    max_queue: int
    max_bytes: int
    time_limit: float
    ttl: float
    queue_ttl: float


class Admission(NamedTuple):
    verdict: Literal["accepted", "repeated", "conflict", "queue_full", "store_full"]
    job_id: str
    workers: int


class Worker(NamedTuple):
    info: WorkerInfo
    models: list[ModelInfo]


def new_job_id() -> str:
    return secrets.token_hex(16)


def _stored_bytes(problem: Problem) -> int:
    """The most that a job holds at one time: its input, or later its solution."""
    return 4096 + max(input_bytes(problem), output_bytes(problem))


def _once_key(owner: str, idempotency_key: str) -> str:
    return f"ugrid:once:{owner}:{hashlib.sha256(idempotency_key.encode()).hexdigest()}"


class Store(Connected):
    """A job that belongs to another owner looks like one that does not exist."""

    @guarded
    def submit(
        self,
        job_id: str,
        owner: str,
        problem: Problem,
        terms: Terms,
        request_id: str = "",
        idempotency_key: str | None = None,
        digest: str = "",
    ) -> Admission:
        """Raises TooLarge if the job would not fit even into an empty store."""
        if (size := _stored_bytes(problem)) > terms.max_bytes:
            cause = f"needs more than the {terms.max_bytes:,} bytes that the store may hold"
            raise TooLarge("body", cause, "Use a coarser grid, or raise UGRID_MAX_STORED.")
        record = {
            "format": FORMAT,
            "equation": problem.equation,
            **dict(zip(("columns", "rows", "planes"), problem.shape[::-1], strict=False)),
            "request_id": request_id,
            "time_limit": terms.time_limit,
            "ttl": terms.ttl,
            "queue_ttl": terms.queue_ttl,
        }
        once = _once_key(owner, idempotency_key) if idempotency_key else ""
        limits = (size, terms.max_bytes, terms.max_queue)
        fields = [part for pair in record.items() for part in pair]
        with self.redis.pipeline() as transaction:
            self._issue_ticket(job_id, transaction)
            transaction.hset(INCOMING, mapping=write_problem(problem))  # type: ignore[arg-type]
            self._run("admit", job_id, owner, once, digest, *limits, *fields, within=transaction)
            verdict, actual_id, workers = transaction.execute()[-1]
        return Admission(verdict.decode(), actual_id.decode(), workers)

    @guarded
    def job(self, job_id: str, owner: str, solution_bytes: int = 0) -> tuple[Job | None, bytes]:
        """The job, and up to `solution_bytes` from the start of its solution."""
        with self.redis.pipeline() as transaction:
            transaction.hgetall(job_key(job_id))
            transaction.zcard(WORKERS)
            if solution_bytes:
                transaction.getrange(job_key(job_id, "solution"), 0, solution_bytes - 1)
            record, workers, *start = transaction.execute()
        if record.get(b"owner") != owner.encode():
            return None, b""
        job = read_job(job_id, record)
        if not job.ended and not workers:
            job.warnings.append(NO_WORKER)
        return job, b"".join(start)

    @guarded
    def solution(self, job_id: str, start: int, length: int) -> bytes:
        """A piece of the solution of a job that the caller has been shown to own."""
        piece: bytes = self.redis.execute_command("GETRANGE", job_key(job_id, "solution"), start, start + length - 1)
        return piece

    @guarded
    def events(self, job_id: str, after: int) -> tuple[list[Event], str | None]:
        """The events with ids above `after`, and the status; None once the job is gone."""
        with self.redis.pipeline() as transaction:
            transaction.lrange(job_key(job_id, "events"), after, -1)
            transaction.hget(job_key(job_id), "status")
            texts, status = transaction.execute()
        events = [Event(id=index, **json.loads(text)) for index, text in enumerate(texts, after + 1)]
        return events, status and status.decode()

    @guarded
    def page(self, owner: str, limit: int, cursor: str | None, idempotency_key: str | None = None) -> JobPage:
        """Newest first."""
        if idempotency_key:
            found = self.redis.execute_command("GET", _once_key(owner, idempotency_key))
            entries = [(found, 0.0)] if found else []
        else:
            newest = f"({cursor}" if cursor else "+inf"
            entries = self.redis.zrevrangebyscore(f"ugrid:owner:{owner}", newest, "-inf", 0, limit + 1, True)  # type: ignore[assignment]
        ids = [job_id.decode() for job_id, _ in entries[:limit]]
        with self.redis.pipeline() as transaction:
            for job_id in ids:
                transaction.hgetall(job_key(job_id))
            records = transaction.execute()
        jobs = [read_job(job_id, record) for job_id, record in zip(ids, records, strict=True) if record]
        return JobPage(jobs=jobs, next_cursor=str(int(entries[limit - 1][1])) if len(entries) > limit else None)

    @guarded
    def cancel(self, job_id: str, owner: str) -> bool:
        """Whether the job exists. One that has ended stays as it is."""
        return bool(self._run("cancel", job_id, owner))

    @guarded
    def delete(self, job_id: str, owner: str) -> bool:
        return bool(self._run("delete", job_id, owner))

    @guarded
    def workers(self) -> list[Worker]:
        """Those alive, including any that are still warming up."""
        with self.redis.pipeline() as transaction:
            for name in self.redis.execute_command("ZRANGE", WORKERS, 0, -1):
                transaction.hmget(f"ugrid:worker:{name.decode()}", ["state", "description"])
            found = [(state.decode(), json.loads(text)) for state, text in transaction.execute() if text]
        return [
            Worker(WorkerInfo(state=state, **about["worker"]), [ModelInfo(**model) for model in about["models"]])
            for state, about in found
        ]

    @guarded
    def totals(self) -> dict[str, float]:
        """Bytes held, jobs by status, jobs `recovered`, and a histogram of solve times under `seconds:BOUND`."""
        return {key.decode(): float(value) for key, value in self.redis.execute_command("HGETALL", TOTALS).items()}
