"""What a place for arrays provides. A blob is written once, whole or not at all, and never changed."""

from collections.abc import Iterable, Iterator
from typing import Protocol

from ugrid_protocol import UGridError
from ugrid_protocol.codecs import Buffer

from ..connection import StoreUnavailable

ARRAYS_LOST = "The job's arrays were removed from the store, or cut short"


class Gone(UGridError):
    """No such blob exists, or only a part of it."""


class ShelfUnavailable(StoreUnavailable):
    """The array store is at fault, and not Redis."""


class ShelfRefuses(ShelfUnavailable):
    """It answers, but with a refusal that is not likely to pass by itself."""


class Shelf(Protocol):
    """Methods raise ShelfUnavailable, with a text that names the place."""

    place: str

    def put(self, name: str, pieces: list[Buffer], to_follow: int | None = None) -> None:
        """With `to_follow`, the blob is new work, and is refused unless so many more bytes would fit after it."""

    def read(self, name: str, begin: int = 0, end: int | None = None) -> Buffer: ...

    def remove(self, names: Iterable[str]) -> None: ...

    def ages(self, prefix: str) -> Iterator[tuple[str, float]]:
        """The name of each blob that starts so, and the seconds since it was written. Unfinished ones count."""
