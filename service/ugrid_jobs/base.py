"""What the API's and the workers' sides of the store share."""

import hashlib
import secrets
from importlib.resources import files
from typing import Any

import redis
from redis.client import Pipeline
from rq import Queue
from rq.job import Job
from rq.serializers import JSONSerializer
from rq.utils import now, utcformat

from .connection import connect, guarded
from .shelves import open_shelf

_TEXT = "".join(files(__package__).joinpath(f"{part}.lua").read_text() for part in ("keys", "shares", "jobs"))
_SCRIPT = "\n".join(line.strip() for line in _TEXT.splitlines() if line[:2] != "--").encode()
_DIGEST = hashlib.sha1(_SCRIPT).hexdigest()

INCOMING, TOTALS, WORKERS = "ugrid:incoming", "ugrid:totals", "ugrid:workers"
SECONDS_BUCKETS = (0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0, float("inf"))
SHORT_LANE, LONG_LANE = LANES = ("ugrid", "ugrid-long")  # RQ's queues
LARGE = 2**17  # bytes; smaller arrays stay in Redis, where they cost less than a file would


def _blank_ticket(queue: Queue) -> dict[Any, Any]:
    """RQ's record of a job. Workers never import the function that it names; see rq_worker.py."""
    ticket = queue.create_job("ugrid.solve", description="solve", timeout=-1)
    return {field: value for field, value in ticket.to_dict().items() if value}


class Connected:
    """Safe to share between threads. Public methods raise StoreUnavailable.

    `array_store` is a folder or a bucket for large arrays, and `fsync` whether a file is on disk once it is written.
    """

    def __init__(self, url: str, array_store: str | None = None, fsync: bool = True) -> None:
        self.redis, self.shelf = connect(url), open_shelf(array_store, fsync)
        self.queues = {lane: Queue(lane, connection=self.redis, serializer=JSONSerializer) for lane in LANES}
        self.queue = self.queues[SHORT_LANE]  # the only one that the first release had
        self._tickets = {lane: _blank_ticket(queue) for lane, queue in self.queues.items()}
        # Starts the name of each of this service's blobs. It is known once the shelf has been seen to be the service's.
        self.mark = ""

    def _run(self, *arguments: Any, within: Pipeline | None = None) -> Any:
        """An operation of jobs.lua. In a transaction it sends the text, which a restarted server has forgotten."""
        if within is not None:
            return within.execute_command("EVAL", _SCRIPT, 0, *arguments)
        try:
            return self.redis.execute_command("EVALSHA", _DIGEST, 0, *arguments)
        except redis.exceptions.NoScriptError:
            return self.redis.execute_command("EVAL", _SCRIPT, 0, *arguments)

    def _blob_name(self, job_id: str) -> str:
        return f"{self.mark}-{job_id}-{secrets.token_hex(4)}"

    def _issue_ticket(self, job_id: str, lane: str, within: Pipeline | None = None, at_front: bool = False) -> None:
        """What `Queue.enqueue` writes, without the time that it takes to make the same record again."""
        queue, target = self.queues[lane], self.redis if within is None else within
        target.sadd(queue.redis_queues_keys, queue.key)
        target.hset(Job.key_for(job_id), mapping=self._tickets[lane] | {"created_at": utcformat(now())})
        queue.push_job_id(job_id, pipeline=within, at_front=at_front)

    def sweep(self) -> None:
        self.recover()
        self.tidy()

    @guarded
    def recover(self) -> None:
        """Requeues the jobs of dead workers, and ends what has expired. Every process calls it each second."""
        for job_id, lane in reversed(self._run("sweep")):
            try:
                self._issue_ticket(job_id.decode(), lane.decode(), at_front=True)
            except redis.ResponseError:  # Redis is full, and only finishing this job will make room
                self._run("requeue", job_id)

    @guarded
    def tidy(self) -> None:
        """Removes the blobs that no job needs any more. Done at once, it lets the next one use pages that are warm."""
        if self.shelf and self.mark and (litter := self._run("litter")):
            self.shelf.remove(name.decode() for name in litter)

    @guarded
    def server_info(self) -> dict[str, Any]:
        info: dict[str, Any] = self.redis.info()
        return info

    def close(self) -> None:
        self.redis.close()
