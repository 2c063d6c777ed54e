"""Arrays as objects in an S3-compatible bucket, for services on several hosts.

The address of the server and the credentials come from where boto3 looks, such as AWS_ENDPOINT_URL.
"""

import bisect
import contextlib
import io
import itertools
import time
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ugrid_protocol.codecs import Buffer
from ugrid_protocol.errors import require_extra

from ..connection import StoreUnavailable
from .base import Gone

_PIECE = 2**20


class _Joined(io.RawIOBase):
    """Pieces, read as one file without being copied into one."""

    def __init__(self, pieces: list[Buffer]) -> None:
        self.pieces, self.position = [memoryview(piece) for piece in pieces], 0
        self.starts = [0, *itertools.accumulate(map(len, pieces))]

    def readable(self) -> bool:
        return True

    seekable = readable

    def seek(self, offset: int, whence: int = 0) -> int:
        self.position = offset + (0, self.position, self.starts[-1])[whence]
        return self.position

    def readinto(self, buffer: Any) -> int:
        if (index := bisect.bisect_right(self.starts, self.position) - 1) >= len(self.pieces):
            return 0
        part = self.pieces[index][self.position - self.starts[index] :][: len(buffer)]
        buffer[: len(part)] = part
        self.position += len(part)
        return len(part)


class Bucket:
    def __init__(self, url: str) -> None:
        boto3 = require_extra("boto3", "s3", "An array store in a bucket")
        from botocore.config import Config

        self.place, (self.bucket, _, prefix) = url, url.removeprefix("s3://").partition("/")
        self.prefix = prefix.rstrip("/") + "/" * bool(prefix)
        patience = Config(connect_timeout=3, read_timeout=30, retries={"max_attempts": 2}, max_pool_connections=16)
        self.client = boto3.client("s3", config=patience)

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[None]:
        from botocore.exceptions import BotoCoreError, ClientError

        try:
            yield
        except ClientError as error:
            if (code := error.response.get("Error", {}).get("Code")) == "NoSuchKey":
                raise Gone(code) from None
            raise StoreUnavailable(f"The bucket {self.place} refuses ({code})") from None
        except BotoCoreError as error:
            raise StoreUnavailable(f"The bucket {self.place} cannot be reached ({type(error).__name__})") from None

    def put(self, name: str, pieces: list[Buffer], to_follow: int | None = None) -> None:
        with self._guarded():
            self.client.put_object(
                Bucket=self.bucket, Key=self.prefix + name, Body=io.BufferedReader(_Joined(pieces), _PIECE)
            )

    def read(self, name: str, begin: int = 0, end: int | None = None) -> Buffer:
        part = {} if end is None else {"Range": f"bytes={begin}-{end - 1}"}
        with self._guarded():
            answer = self.client.get_object(Bucket=self.bucket, Key=self.prefix + name, **part)
            data, filled = np.empty(answer["ContentLength"], np.uint8).data, 0
            for piece in answer["Body"].iter_chunks(_PIECE):
                data[filled : (filled := filled + len(piece))] = piece
        return data

    def remove(self, names: Iterable[str]) -> None:
        with self._guarded():
            for name in names:
                self.client.delete_object(Bucket=self.bucket, Key=self.prefix + name)

    def ages(self, prefix: str) -> Iterator[tuple[str, float]]:
        with self._guarded():
            for page in self.client.get_paginator("list_objects_v2").paginate(
                Bucket=self.bucket, Prefix=self.prefix + prefix
            ):
                for entry in page.get("Contents", ()):
                    yield entry["Key"].removeprefix(self.prefix), time.time() - entry["LastModified"].timestamp()
