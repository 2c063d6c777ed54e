"""Arrays as files in a folder that the API and the workers share."""

import contextlib
import errno
import mmap
import os
import secrets
import shutil
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from ugrid_protocol.codecs import Buffer

from .base import Gone, ShelfRefuses

# New work leaves this much of the disk free. A Redis on the same disk can then still record that jobs were deleted.
_RESERVE, _RESERVED_SHARE = 256 * 2**20, 0.05


class Folder:
    def __init__(self, path: Path, fsync: bool) -> None:
        self.path, self.place, self.fsync = path, str(path), fsync

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            state = {errno.ENOSPC: "full", errno.EDQUOT: "full", errno.EROFS: "read-only"}.get(error.errno or 0)
            cause = (
                f"The disk that holds {self.place} is {state}"
                if state
                else f"The array folder {self.place} cannot be used ({error.strerror})"
            )
            if error.errno == errno.ENOENT:
                cause = f"The array folder {self.place} is missing, or not mounted"
            raise ShelfRefuses(cause) from None

    def put(self, name: str, pieces: list[Buffer], to_follow: int | None = None) -> None:
        partial = self.path / f"{name}~{secrets.token_hex(4)}"
        with self._guarded():
            if to_follow is not None:
                total, _, free = shutil.disk_usage(self.path)
                if free < sum(map(len, pieces)) + to_follow + min(_RESERVE, _RESERVED_SHARE * total):
                    raise OSError(errno.ENOSPC, "")
            try:
                with partial.open("wb") as file:
                    file.writelines(pieces)
                    file.flush()
                    self._sync(file.fileno())
                partial.replace(self.path / name)
            except OSError:
                with contextlib.suppress(OSError):
                    partial.unlink()
                raise
            if self.fsync:
                self._sync(folder := os.open(self.path, os.O_RDONLY))
                os.close(folder)

    def _sync(self, descriptor: int) -> None:
        if self.fsync:
            os.fsync(descriptor)

    def read(self, name: str, begin: int = 0, end: int | None = None) -> Buffer:
        """A view of the file's own pages, which lasts even if the file is removed."""
        with self._guarded():
            try:
                file = (self.path / name).open("rb")
            except FileNotFoundError:
                raise Gone(name) from None
            with file:
                size, start = os.fstat(file.fileno()).st_size, begin - begin % mmap.ALLOCATIONGRANULARITY
                if (end := size if end is None else min(end, size)) <= begin:
                    return b""
                flags = mmap.MAP_SHARED | getattr(mmap, "MAP_POPULATE", 0)
                return memoryview(mmap.mmap(file.fileno(), end - start, flags, mmap.PROT_READ, offset=start))[
                    begin - start :
                ]

    def remove(self, names: Iterable[str]) -> None:
        with self._guarded():
            for name in names:
                (self.path / name).unlink(missing_ok=True)

    def ages(self, prefix: str) -> Iterator[tuple[str, float]]:
        with self._guarded(), os.scandir(self.path) as entries:
            for entry in (entry for entry in entries if entry.name.startswith(prefix)):
                with contextlib.suppress(FileNotFoundError):
                    yield entry.name, time.time() - entry.stat().st_mtime
