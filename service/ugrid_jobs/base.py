"""What the API's and the workers' sides of the store share."""

from importlib.resources import files
from typing import Any

from redis.client import Pipeline
from rq import Queue
from rq.serializers import JSONSerializer

from .connection import connect, guarded

_SCRIPT = "\n".join(
    line.strip() for line in files(__package__).joinpath("jobs.lua").read_text().splitlines() if line[:2] != "--"
).encode()

INCOMING, TOTALS, WORKERS = "ugrid:incoming", "ugrid:totals", "ugrid:workers"
SECONDS_BUCKETS = (0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0, float("inf"))


class Connected:
    """Safe to share between threads. Public methods raise StoreUnavailable."""

    def __init__(self, url: str) -> None:
        self.redis = connect(url)
        self.queue = Queue("ugrid", connection=self.redis, serializer=JSONSerializer)

    def _run(self, *arguments: Any, within: Pipeline | None = None) -> Any:
        """An operation of jobs.lua. The text is sent each time, so a restarted server needs no reloading."""
        return (self.redis if within is None else within).execute_command("EVAL", _SCRIPT, 0, *arguments)

    def _issue_ticket(self, job_id: str, within: Pipeline | None = None, at_front: bool = False) -> None:
        # Workers never import this name; see rq_worker.py.
        ticket = self.queue.create_job("ugrid.solve", job_id=job_id, description="solve", timeout=-1)
        self.queue.enqueue_job(ticket, pipeline=within, at_front=at_front)

    @guarded
    def sweep(self) -> None:
        """Requeues the jobs of dead workers and removes expired ones. Every process calls it each second."""
        for job_id in reversed(self._run("sweep")):
            self._issue_ticket(job_id.decode(), at_front=True)

    @guarded
    def server_info(self) -> dict[str, Any]:
        info: dict[str, Any] = self.redis.info()
        return info

    def close(self) -> None:
        self.redis.close()
