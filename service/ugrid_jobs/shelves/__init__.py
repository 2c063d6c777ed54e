"""Where large arrays are kept outside Redis: the setting UGRID_ARRAY_STORE."""

from pathlib import Path

from .base import ARRAYS_LOST, Gone, Shelf, ShelfRefuses, ShelfUnavailable
from .folder import Folder

__all__ = ["ARRAYS_LOST", "Gone", "Shelf", "ShelfRefuses", "ShelfUnavailable", "open_shelf"]


def open_shelf(place: str | None, fsync: bool) -> Shelf | None:
    """`place` is a folder, or s3://BUCKET/PREFIX."""
    if place and place.startswith("s3://"):
        from .bucket import Bucket

        return Bucket(place)
    return Folder(Path(place).expanduser(), fsync) if place else None
