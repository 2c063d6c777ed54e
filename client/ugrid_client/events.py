"""Following a job's server-sent events across dropped connections."""

import httpx2

from ugrid_protocol import Event
from ugrid_protocol.job import ENDED

from .conversations import job_path
from .retry import Backoff, Policy
from .wire import Reply


class Follower:
    def __init__(self, job_id: str, policy: Policy) -> None:
        self.path, self.policy = job_path(job_id, "/events"), policy
        self.last_id, self.ended = 0, False
        self.backoff = Backoff(policy)

    @property
    def headers(self) -> dict[str, str]:
        return {"Accept": "text/event-stream", "Last-Event-ID": str(self.last_id)}

    def read(self, line: str) -> Event | None:
        self.backoff = Backoff(self.policy)
        if not line.startswith("data:"):
            return None
        event = Event.model_validate_json(line[5:])
        self.last_id, self.ended = event.id, event.status in ENDED
        return event

    def pause(self, failure: Reply | httpx2.TransportError | None) -> float:
        """Seconds before connecting again. None stands for a stream that closed before the job ended."""
        return self.backoff.pause(failure or httpx2.ReadError("the stream ended early"))
