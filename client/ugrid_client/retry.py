"""When to try again."""

import random
import time

import httpx2

from .errors import Unreachable
from .wire import Reply

PASSING = (429, 502, 503, 504)
_LONGEST_PAUSE = 5  # seconds, whatever Retry-After says: this program's other threads may make room by deleting jobs


class Policy:
    """One client's patience. A service that has never answered gets little: the address is probably wrong."""

    FIRST_CONTACT_SECONDS = 2.0

    def __init__(self, url: httpx2.URL, retry_for: float) -> None:
        self.address = f"{url.scheme}://{url.netloc.decode()}"
        self.retry_for, self.has_answered = retry_for, False


class Backoff:
    """One run of failures."""

    def __init__(self, policy: Policy) -> None:
        self.policy, self.failures, self.since = policy, 0, 0.0

    def pause(self, failure: Reply | httpx2.TransportError) -> float:
        """Seconds to wait before the next try. Raises the failure once it is final."""
        policy, answered = self.policy, isinstance(failure, Reply)
        self.since = self.since if self.failures else time.monotonic()
        self.failures += 1
        patience = policy.retry_for
        if not (policy.has_answered or answered) and isinstance(failure, httpx2.ConnectError):
            patience = min(patience, policy.FIRST_CONTACT_SECONDS)
        left = self.since + patience - time.monotonic()
        pause = min(0.05 * 2 ** min(self.failures, 6), 3.0) * random.uniform(0.5, 1)
        if isinstance(failure, Reply):
            if failure.status not in PASSING or left <= 0:
                raise failure.error()
            asked = failure.headers.get("retry-after", "")
            pause += min(int(asked), _LONGEST_PAUSE) if asked.isdigit() else 0
        elif left <= 0:
            raise Unreachable(
                f"No answer from {policy.address} ({type(failure).__name__}). Start the service with "
                "`ugrid serve`, or correct the address (UGRID_URL)."
            ) from failure
        return min(pause, left)
