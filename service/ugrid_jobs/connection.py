"""Connections to the store, and the one error that stands for all their failures."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import hiredis
import redis
from redis._parsers import Encoder
from redis.backoff import NoBackoff
from redis.connection import PythonRespSerializer
from redis.retry import Retry

from ugrid_protocol import UGridError

P = ParamSpec("P")
T = TypeVar("T")

_WORTH_A_PIECE = 2**16  # bytes, which are sent from where they lie

DISK_TROUBLE = "The disk that holds Redis's data folder is full or read-only"
_REFUSALS = {
    "MISCONF": DISK_TROUBLE,
    "maxmemory": "Redis is at its maxmemory, until jobs end, expire or are deleted",
    "read only": "Redis is a read-only replica",
    "NOREPLICAS": "Redis has too few replicas to take a write",
    "BUSY": "Redis is busy",
    "LOADING": "Redis is still loading its data",
    "EXECABORT": "Redis refuses to write",
}


class StoreUnavailable(UGridError):
    """Redis or the array store is away, or refuses to write. The text holds no URL of Redis, and so no password."""


class _Packer:
    """hiredis packs words far faster than Python does, but joins them into one string, copying every array."""

    def __init__(self) -> None:
        self._in_pieces = PythonRespSerializer(_WORTH_A_PIECE, Encoder("utf-8", "strict", False).encode)

    def pack(self, name: str | bytes, *words: Any) -> list[Any]:
        if all(
            type(word) in (str, int, float) or (type(word) is bytes and len(word) < _WORTH_A_PIECE) for word in words
        ):
            return [hiredis.pack_command((*name.split(), *words))]
        pieces: list[Any] = self._in_pieces.pack(name, *words)
        return pieces


def connect(url: str) -> redis.Redis:
    try:
        return redis.Redis.from_url(
            url,
            protocol=2,
            socket_timeout=60,
            socket_connect_timeout=3,
            socket_read_size=2**20,
            retry=Retry(NoBackoff(), 1),  # for a pooled connection that a restart has closed
            command_packer=_Packer(),
        )
    except ValueError:
        raise UGridError("The Redis URL is not valid. Use redis://[:password@]host:port or unix:///path.") from None


def guarded(method: Callable[P, T]) -> Callable[P, T]:
    @wraps(method)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        try:
            return method(*args, **kwargs)
        except redis.AuthenticationError:
            raise StoreUnavailable("Redis refused the password") from None
        except (redis.ConnectionError, redis.TimeoutError) as error:
            raise StoreUnavailable(f"Redis does not answer ({type(error).__name__})") from None
        except redis.ResponseError as error:
            if cause := next((cause for word, cause in _REFUSALS.items() if word in str(error)), None):
                raise StoreUnavailable(cause) from None
            raise

    return call
