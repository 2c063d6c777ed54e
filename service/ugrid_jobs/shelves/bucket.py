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

from .base import Gone, ShelfRefuses, ShelfUnavailable

_PIECE = 2**20
PART = 2**26  # bytes. A larger blob goes in parts, since one PUT takes at most 5 GiB and is repeated whole.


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
        config = Config(
            connect_timeout=3,
            read_timeout=15,
            retries={"total_max_attempts": 2},
            max_pool_connections=16,
            # Several S3-compatible stores reject the checksums that boto3 would otherwise send.
            request_checksum_calculation="when_required",
            response_checksum_validation="when_required",
        )
        self.client = boto3.client("s3", config=config)

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[None]:
        from botocore.exceptions import BotoCoreError, ClientError

        try:
            yield
        except ClientError as error:
            if (code := error.response.get("Error", {}).get("Code")) == "NoSuchKey":
                raise Gone(code) from None
            may_pass = error.response.get("ResponseMetadata", {}).get("HTTPStatusCode") in (429, 500, 502, 503, 504)
            cause = f"The bucket {self.place} refuses {error.operation_name} ({code})"
            raise (ShelfUnavailable if may_pass else ShelfRefuses)(cause) from None
        except BotoCoreError as error:
            raise ShelfUnavailable(f"The bucket {self.place} cannot be reached ({type(error).__name__})") from None

    def put(self, name: str, pieces: list[Buffer], to_follow: int | None = None) -> None:
        from boto3.s3.transfer import TransferConfig

        body, key = io.BufferedReader(_Joined(pieces), _PIECE), self.prefix + name
        with self._guarded():
            if sum(map(len, pieces)) <= PART:
                self.client.put_object(Bucket=self.bucket, Key=key, Body=body)
            else:  # one part at a time, which is all that is copied; and the upload is aborted if one fails
                parts = TransferConfig(multipart_threshold=PART, multipart_chunksize=PART, use_threads=False)
                self.client.upload_fileobj(body, self.bucket, key, Config=parts)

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
