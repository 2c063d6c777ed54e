"""A worker's side of the store."""

import json
import secrets
from dataclasses import dataclass, field

from ugrid_protocol import JobError, ModelInfo, Problem, Result, WorkerInfo
from ugrid_protocol.codecs import frames
from ugrid_protocol.outcome import ARRAYS

from .base import INCOMING, SECONDS_BUCKETS, Connected
from .connection import guarded
from .records import Record, job_key, read_problem, require_format


@dataclass
class Claim:
    """One run of a job."""

    job_id: str
    run: str = field(default_factory=lambda: secrets.token_hex(8))
    record: Record = field(default_factory=dict)
    input: Record = field(default_factory=dict)
    events: list[str] = field(default_factory=list)  # not yet reported

    @property
    def time_limit(self) -> float:
        return float(self.record[b"time_limit"])

    @property
    def queue_s(self) -> float:
        return max(float(self.record[b"started"]) - float(self.record[b"created"]), 0.0)

    @property
    def request_id(self) -> str:
        return self.record[b"request_id"].decode()

    def problem(self) -> Problem:
        require_format(self.record)
        return read_problem(self.input)

    def note_residual(self, iteration: int, residual: float) -> None:
        self.events.append(json.dumps({"type": "residual", "iteration": iteration, "relative_residual": residual}))


class Claims(Connected):
    """Each call may safely be repeated if its reply was lost."""

    @guarded
    def take(self, claim: Claim) -> bool:
        """Starts the run and fills in the claim, unless the job has ended or another worker has it."""
        with self.redis.pipeline() as transaction:
            self._run("claim", claim.job_id, claim.run, within=transaction)
            transaction.hgetall(job_key(claim.job_id, "input"))
            record, claim.input = transaction.execute()
        if record:
            claim.record = dict(zip(record[::2], record[1::2], strict=True))
        return bool(record)

    @guarded
    def report(self, claim: Claim) -> bool:
        """Publishes the residuals noted so far. False means stop: the job was cancelled or given to another."""
        wanted = self._run("report", claim.job_id, claim.run, *claim.events[-1000:])
        claim.events.clear()
        return bool(wanted)

    @guarded
    def finish(self, claim: Claim, result: Result | None, error: JobError | None) -> bool:
        """Whether this ended the job."""
        seconds = result.timings.setup_s + result.timings.solve_s if result else 0.0
        outcome = (
            "failed" if error else "succeeded",
            error.model_dump_json() if error else "",
            result.model_dump_json(exclude=set(ARRAYS)) if result else "",
            next(bound for bound in SECONDS_BUCKETS if seconds <= bound),
            f"{seconds:.6f}",
        )
        with self.redis.pipeline() as transaction:
            if result:
                transaction.set(INCOMING, b"")
                for piece in frames.payload([getattr(result, name) for name in result.arrays]):
                    transaction.append(INCOMING, piece)
            self._run("finish", claim.job_id, *outcome, *claim.events[-1000:], within=transaction)
            return bool(transaction.execute()[-1])

    @guarded
    def beat(self, worker: WorkerInfo, models: list[ModelInfo], claim: Claim | None, describe: bool) -> None:
        """Keeps the worker, and its job, from being taken for dead."""
        state = (worker.name, claim.job_id if claim else "", claim.run if claim else "", worker.state)
        if describe or not self._run("beat", *state, ""):
            about = {
                "worker": worker.model_dump(exclude={"state"}),
                "models": [m.model_dump() for m in models],
            }
            self._run("beat", *state, json.dumps(about))

    @guarded
    def leave(self, name: str) -> None:
        self._run("leave", name)
