"""The API's side of the store."""

import hashlib
import json
import secrets
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import redis

from ugrid_protocol import Event, Job, JobPage, ModelInfo, Problem, TooLarge, WorkerInfo
from ugrid_protocol.batch import effort
from ugrid_protocol.codecs import Buffer, frames

from .base import INCOMING, LARGE, LONG_LANE, SHORT_LANE, TOTALS, WORKERS, Connected
from .connection import StoreUnavailable, guarded
from .records import FORMAT, Work, as_record, job_key, output_bytes, parts_of, problems_of, read_job, write_input
from .shelves import Gone

# A blob without a job may be that of a request which is still being admitted, for up to two of Redis's timeouts.
ORPHAN_SECONDS = 150
_LARGEST_VALUE = 2**29  # in Redis
_SHORT_NODES = 400_000
_WORTH_ASKING = 2**24  # bytes of input, whose writing takes far longer than asking first whether there is room

NO_WORKER = "No worker is alive, so this job waits. Start one with `ugrid worker`."
NO_ABLE_WORKER = "No worker can reach the arrays, so this job waits. /workers says why."
STARTING = "A worker is starting. The first time on a machine, it compiles its kernels for about a minute."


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
    # If the queue or the store is full:
    is_active: bool = False  # whether any job is running
    seconds: int = 0  # until there is room; negative if results that expire cannot make it
    own: int = 0  # the owner's waiting jobs, or its bytes
    total: int = 0
    share: int = 0
    needed: int = 0

    @classmethod
    def of(cls, reply: list[Any]) -> "Admission":
        return cls(reply[0].decode(), reply[1].decode(), *reply[2:])


class Worker(NamedTuple):
    info: WorkerInfo
    models: list[ModelInfo]


def new_job_id() -> str:
    return secrets.token_hex(16)


def _lane(work: Work) -> str:
    """The other methods take some ten times as long a node."""
    cost = sum(effort(each) * (1 if each.method in ("auto", "ugrid") else 10) for each in problems_of(work))
    return SHORT_LANE if cost <= _SHORT_NODES else LONG_LANE


def _once_key(owner: str, idempotency_key: str) -> str:
    return f"ugrid:once:{owner}:{hashlib.sha256(idempotency_key.encode()).hexdigest()}"


class Store(Connected):
    """A job that belongs to another owner looks like one that does not exist."""

    @guarded
    def submit(
        self,
        job_id: str,
        owner: str,
        problem: Work,
        terms: Terms,
        request_id: str = "",
        idempotency_key: str | None = None,
        digest: str = "",
    ) -> Admission:
        """Takes a problem or a batch. Raises TooLarge if the job would not fit even into an empty store."""
        problems, (keys, arrays), lane = problems_of(problem), parts_of(problem), _lane(problem)
        sizes = [array.nbytes for array in frames.catalogue(arrays)[1].values()]
        coming, shelf = sum(map(output_bytes, problems)), self.shelf
        # The most that a job holds at one time: its input, or later its result.
        size = 4096 * max(len(problems), 1) + max(sum(sizes), coming)
        self._require_room(problems, size, max([coming, *sizes]), terms)
        record = {
            "format": FORMAT,
            "equation": problems[0].equation if problems else "",
            **dict(zip(("columns", "rows", "planes"), problems[0].shape[::-1] if problems else (0, 0), strict=False)),
            "request_id": request_id,
            "time_limit": terms.time_limit,
            "ttl": terms.ttl,
            "queue_ttl": terms.queue_ttl,
        } | ({"count": len(keys["problems"])} if "problems" in keys else {})
        once = _once_key(owner, idempotency_key) if idempotency_key else ""
        blob, limits = "", (size, terms.max_bytes, terms.max_queue)
        if shelf and max(sum(sizes), coming) >= LARGE:
            record["mark"] = self.mark or self.announce()
            if sum(sizes) >= _WORTH_ASKING and (refusal := self._run("refusal", once, owner, *limits)):
                return Admission.of(refusal)
            if sum(sizes) >= LARGE:
                shelf.put(blob := self._blob_name(job_id), frames.encode(keys, arrays), to_follow=coming)
        fields = [part for pair in record.items() for part in pair]
        with self.redis.pipeline() as transaction:
            self._issue_ticket(job_id, lane, transaction)
            if not blob:
                transaction.hset(INCOMING, mapping=write_input(keys, arrays))  # type: ignore[arg-type]
            self._run("admit", job_id, lane, blob, owner, once, digest, *limits, *fields, within=transaction)
            try:
                return Admission.of(transaction.execute()[-1])
            except redis.ResponseError:  # a refusal, and so not a reply that was lost
                if shelf and blob:
                    shelf.remove([blob])
                raise

    def needs_shelf(self, work: Work) -> bool:
        """Whether `submit` may wait for the array store."""
        sizes = (array.nbytes for each in problems_of(work) for array in each.arrays().values())
        return self.shelf is not None and (not self.mark or sum(sizes) >= LARGE)

    def _require_room(self, problems: list[Problem], size: int, largest_value: int, terms: Terms) -> None:
        if size > terms.max_bytes:
            cause = f"needs more than the {terms.max_bytes:,} bytes that the store may hold"
            fix = "Use a coarser grid, or raise UGRID_MAX_STORED."
        elif not self.shelf and largest_value > _LARGEST_VALUE:
            cause = "has, or asks for, an array of over 512 MiB, which is the most that Redis holds"
            fix = "Set the service's UGRID_ARRAY_STORE, or leave solution out of outputs."
        else:
            return
        if count := sum(len(each.times) for each in problems if "snapshots" in each.outputs):
            cause = f"asks for {count:,} snapshots. The job takes {size:,} bytes, and so {cause}"
            raise TooLarge("times", cause, f"Give fewer times, or ask for probes in place of snapshots. Else: {fix}")
        raise TooLarge("body", cause, fix)

    @guarded
    def announce(self) -> str:
        """Tells the workers where the arrays are, and leaves a blob there to know it by. Returns its mark."""
        if not self.shelf:
            self.redis.hdel("ugrid:shelf", "place")
            return ""
        mark = self._run("mark", self.mark or secrets.token_hex(4), self.shelf.place).decode()
        self.shelf.put(f"{mark}.here", [b"The arrays of a ugrid-solver service start with this file's name.\n"], 0)
        self.mark = mark
        return self.mark

    @guarded
    def probe(self) -> None:
        """Raises StoreUnavailable unless a new job could be written."""
        self.announce()
        self.redis.hset(TOTALS, "probed", 1)

    @guarded
    def remove_orphans(self, older_than: float = ORPHAN_SECONDS) -> int:
        """Removes the blobs that a process wrote, or was about to remove, when it died. Returns how many."""
        if not (self.shelf and self.mark):
            return 0
        old = [name for name, age in self.shelf.ages(self.mark) if age >= older_than and name != f"{self.mark}.here"]
        orphans: list[bytes] = []
        for start in range(0, len(old), 1000):
            orphans += self._run(
                "orphans", *(word for name in old[start : start + 1000] for word in (f"{name}-".split("-")[1], name))
            )
        self.shelf.remove(name.decode() for name in orphans)
        return len(orphans)

    @guarded
    def job(self, job_id: str, owner: str, solution_bytes: int = 0) -> tuple[Job | None, bytes]:
        """The job, and up to `solution_bytes` from the start of its arrays, if they are in Redis."""
        flat, workers, ahead, start, starting = self._run("job", job_id, solution_bytes)
        if (record := as_record(flat)).get(b"owner") != owner.encode():
            return None, b""
        job = read_job(job_id, record)
        job.queue_position, job.blob = (
            ahead + 1 if job.status == "queued" else None,
            record.get(b"output", b"").decode(),
        )
        if not job.ended and not workers and not (job.status == "running" and self.redis.zcard(WORKERS)):
            job.warnings.append(NO_ABLE_WORKER if self.redis.zcard(WORKERS) else NO_WORKER)
        elif starting:
            job.waiting_for = STARTING
        return job, start

    @guarded
    def solution(self, job_id: str, start: int, length: int, blob: str = "") -> Buffer:
        """A piece of the arrays of a job that the caller has been shown to own; empty if they are gone."""
        if not blob:
            piece: bytes = self.redis.execute_command(
                "GETRANGE", job_key(job_id, "solution"), start, start + length - 1
            )
            return piece
        if not self.shelf:
            raise StoreUnavailable("This job's arrays are in an array store, but UGRID_ARRAY_STORE is not set")
        try:
            return self.shelf.read(blob, start, start + length)
        except Gone:
            return b""

    @guarded
    def events(self, job_id: str, after: int) -> tuple[list[Event], str | None]:
        """The events with ids above `after`, and the status; None once the job is gone."""
        texts, status = self._run("events", job_id, after)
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
        with self.redis.pipeline(transaction=False) as reads:
            for job_id in ids:
                reads.hgetall(job_key(job_id))
            records = reads.execute()
        jobs = [
            read_job(job_id, record, with_items=False) for job_id, record in zip(ids, records, strict=True) if record
        ]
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
        with self.redis.pipeline(transaction=False) as reads:
            for name in self.redis.execute_command("ZRANGE", WORKERS, 0, -1):
                reads.hmget(f"ugrid:worker:{name.decode()}", ["state", "description"])
            found = [(state.decode(), json.loads(text)) for state, text in reads.execute() if text]
        return [
            Worker(WorkerInfo(state=state, **about["worker"]), [ModelInfo(**model) for model in about["models"]])
            for state, about in found
        ]

    @guarded
    def totals(self) -> dict[str, float]:
        """Bytes held, jobs by status, jobs `recovered`, and a histogram of solve times under `seconds:BOUND`."""
        return {key.decode(): float(value) for key, value in self.redis.execute_command("HGETALL", TOTALS).items()}
