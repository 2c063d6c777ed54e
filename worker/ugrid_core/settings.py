"""The settings that mean the same to a worker, to the command and to a program that solves in process."""

import os
from typing import Any

from pydantic import ByteSize, PositiveInt, TypeAdapter, ValidationError

from ugrid_protocol import InvalidProblem


def _whole_number(name: str, kind: Any, example: str) -> int | None:
    if not (text := os.environ.get(name)):
        return None
    try:
        return int(TypeAdapter(kind).validate_python(text))
    except ValidationError:
        raise InvalidProblem(name, "is not understood", f"Write it like {example}.") from None


def size_setting(name: str) -> int | None:
    return _whole_number(name, ByteSize, "512MiB")


def threads_setting() -> int | None:
    return _whole_number("UGRID_THREADS", PositiveInt, "4")
