"""A worker's side of the store."""

import contextlib
import json
import math
import secrets
import time
from dataclasses import dataclass, field

import redis

from ugrid_protocol import Event, JobError, ModelInfo, Result, WorkerInfo
from ugrid_protocol.codecs import Buffer
from ugrid_protocol.job import Item

from .base import INCOMING, LARGE, SECONDS_BUCKETS, Connected
from .connection import guarded
from .records import Record, Work, as_record, job_key, read_input, write_output
from .shelves import Gone, Shelf, ShelfUnavailable

TRIAL = "trial"  # in a blob's name, in place of a job's id
_SECONDS_BETWEEN_TRIALS = 30  # while all is well. A bucket charges for each.


@dataclass(eq=False)
class Claim:
    """One run of a job."""

    job_id: str  # at first that of a ticket, for which the store may give another job
    run: str = field(default_factory=lambda: secrets.token_hex(8))
    record: Record = field(default_factory=dict)
    input: Record | Buffer = field(default_factory=dict)
    output: str = ""  # the blob with its result's arrays, once that is written
    events: list[str] = field(default_factory=list)  # not yet reported
    picked_for: str = ""  # its owner, if the job is this very one
    awaits_shelf: bool = False  # whether its arrays are being read from the array store, or written to it
    began: float = field(default_factory=time.monotonic)
    deadline: float = math.inf  # of the solve that is under way, by its worker's own clock

    @property
    def time_limit(self) -> float:
        return float(self.record[b"time_limit"])

    @property
    def queue_s(self) -> float:
        return max(float(self.record[b"started"]) - float(self.record[b"created"]), 0.0)

    @property
    def request_id(self) -> str:
        return self.record[b"request_id"].decode()

    def problem(self) -> Work:
        """A problem, or a batch. Raises Gone if its arrays are, or are damaged."""
        if not self.input:
            raise Gone(self.job_id)
        return read_input(self.record, self.input)

    def note(self, event: Event) -> None:
        self.events.append(event.model_dump_json(exclude={"id"}, exclude_none=True))


class Claims(Connected):
    """Each call may safely be repeated if its reply was lost."""

    _next_trial = 0.0  # of writing, by time.monotonic
    _is_troubled = False

    @guarded
    def trouble(self) -> str | None:
        """Why this worker cannot read or write the service's arrays, if so. Call it before taking jobs, and often."""
        self._is_troubled = bool(found := self._try_shelf())
        return found

    def _try_shelf(self) -> str | None:
        mark, place = (
            value and value.decode() for value in self.redis.execute_command("HMGET", "ugrid:shelf", "mark", "place")
        )
        try:
            if self.shelf and mark:
                self.shelf.read(f"{mark}.here")
                self.mark = mark
                self._try_writing(self.shelf)
            elif place:
                return f"The service keeps its arrays in {place}, but this worker's UGRID_ARRAY_STORE is not set"
        except Gone:
            self.mark = ""
            if (ours := self.shelf and self.shelf.place) == place:
                return f"This worker does not find the service's files in {place}, which may be missing or not mounted"
            return (
                place and f"This worker's UGRID_ARRAY_STORE, {ours}, is not the place that the service has as {place}"
            )
        except ShelfUnavailable as error:
            self._next_trial = 0.0
            return place and str(error)
        return None

    def _try_writing(self, shelf: Shelf) -> None:
        if time.monotonic() >= self._next_trial:
            shelf.put(name := self._blob_name(TRIAL), [b"A worker tries whether it can write here.\n"])
            shelf.remove([name])
            self._next_trial = time.monotonic() + _SECONDS_BETWEEN_TRIALS

    @property
    def _reach(self) -> str:
        return "" if self._is_troubled else self.mark

    @guarded
    def pick_short(self, left_out: list[str], with_shelf: bool = True) -> Claim | None:
        """The short job whose turn it is, without RQ, among those that this worker can run and not of those owners.

        `with_shelf` is whether it may be one that needs the array store.
        """
        found = self._run("pick", self._reach if with_shelf else "", *left_out)
        return Claim(found[0].decode(), picked_for=found[1].decode()) if found else None

    @guarded
    def take(self, claim: Claim) -> bool:
        """Starts a run of the job whose turn it is, and fills in the claim. False if the ticket is no longer good.

        If the array store fails, the claim has its record but no input.
        """
        if self.shelf and not (self.mark or self._is_troubled):
            self.trouble()
        if not claim.record:
            if not (found := self._run("claim", claim.job_id, claim.run, self._reach, int(bool(claim.picked_for)))):
                return False
            claim.job_id, claim.record, claim.input = found[0].decode(), as_record(found[1]), as_record(found[2])
        if self.shelf and b"input" in claim.record:
            claim.awaits_shelf = True
            with contextlib.suppress(Gone):
                claim.input = self.shelf.read(claim.record[b"input"].decode())
            claim.awaits_shelf = False
        elif not claim.input:
            claim.input = self.redis.execute_command("HGETALL", job_key(claim.job_id, "input"))
        return True

    @guarded
    def report(self, claim: Claim) -> bool:
        """Publishes the residuals noted so far. False means stop: the job was cancelled or given to another."""
        answer = self._run("report", claim.job_id, claim.run, *claim.events[-1000:])
        claim.events.clear()
        return bool(answer)

    @guarded
    def finish(self, claim: Claim, result: Result | list[Item] | None, error: JobError | None) -> bool:
        """Whether this ended the job."""
        text, pieces = write_output(result) if result else (b"", [])
        solved = [result] if isinstance(result, Result) else [item.result for item in result or () if item.result]
        seconds, size = sum(each.timings.setup_s + each.timings.solve_s for each in solved), sum(map(len, pieces))
        if self.shelf and size >= LARGE and b"mark" in claim.record and not claim.output:
            claim.awaits_shelf = True
            try:
                self.shelf.put(name := self._blob_name(claim.job_id), pieces)
            except ShelfUnavailable:
                self._next_trial = 0.0
                raise
            claim.output, claim.awaits_shelf = name, False
        ending = (
            "finish",
            claim.job_id,
            "failed" if error else "succeeded",
            error.model_dump_json() if error else "",
            text,
            claim.output,
        )
        rest = (
            size,
            next(bound for bound in SECONDS_BUCKETS if seconds <= bound),
            f"{seconds:.6f}",
            *claim.events[-1000:],
        )
        if size >= LARGE and not claim.output:
            # As an argument of the script they would be copied twice more; but only so does a full Redis take them.
            with contextlib.suppress(redis.exceptions.OutOfMemoryError), self.redis.pipeline() as transaction:
                transaction.set(INCOMING, pieces[0] if len(pieces) == 1 else b"".join(pieces))
                self._run(*ending, "", *rest, within=transaction)
                return bool(transaction.execute()[-1])
        return bool(self._run(*ending, b"" if claim.output else b"".join(pieces), *rest))

    @guarded
    def beat(self, worker: WorkerInfo, models: list[ModelInfo], claims: list[Claim], describe: bool) -> None:
        """Keeps the worker, and its jobs, from being taken for dead."""
        state = (worker.name, worker.state, int(self._is_troubled))
        runs = [word for claim in claims for word in (claim.job_id, claim.run)]
        if describe or not self._run("beat", *state, "", *runs):
            about = {
                "worker": worker.model_dump(exclude={"state"}),
                "models": [m.model_dump() for m in models],
            }
            self._run("beat", *state, json.dumps(about), *runs)

    @guarded
    def leave(self, name: str) -> None:
        self._run("leave", name)
