"""Wakes whoever waits for a job, from one subscription: a blocking read each would exhaust the connections."""

import asyncio
import contextlib
from collections import defaultdict
from collections.abc import Iterator

import redis.asyncio


class Changes:
    def __init__(self, url: str) -> None:
        self._url = url
        self._waiters: defaultdict[str, set[asyncio.Event]] = defaultdict(set)
        self.closing = False

    @contextlib.contextmanager
    def watch(self, job_id: str, *, only_end: bool) -> Iterator[asyncio.Event]:
        """An event that is set when the job may have changed. Enter it before reading the job."""
        topics, event = [f"{job_id}."] if only_end else [f"{job_id}.", job_id], asyncio.Event()
        for topic in topics:
            self._waiters[topic].add(event)
        try:
            yield event
        finally:
            for topic in topics:
                self._waiters[topic].discard(event)
                if not self._waiters[topic]:
                    del self._waiters[topic]

    def close(self) -> None:
        """Tells every waiter to answer now, because the process is stopping."""
        self.closing = True
        self._wake_all()

    def _wake_all(self) -> None:
        for events in self._waiters.values():
            for event in events:
                event.set()

    async def listen(self) -> None:
        """Runs until cancelled."""
        while True:
            # Keep-alive probes notice a store that vanished without closing the connection.
            probes = {} if self._url.startswith("unix:") else {"socket_keepalive": True}
            client = redis.asyncio.Redis.from_url(self._url, protocol=2, socket_timeout=None, **probes)
            with contextlib.suppress(redis.RedisError, OSError):
                async with client, client.pubsub() as subscription:
                    await subscription.subscribe("ugrid:changes")
                    async for message in subscription.listen():
                        if message["type"] == "subscribe":  # anything may have been missed until now
                            self._wake_all()
                        elif message["type"] == "message":
                            for event in self._waiters.get(message["data"].decode(errors="replace"), ()):
                                event.set()
            await asyncio.sleep(0.25)
