"""Errors that mean the same in process and over HTTP."""

from __future__ import annotations

from typing import TYPE_CHECKING

from pydantic import BaseModel, Field

if TYPE_CHECKING:
    from .result import Result


class UGridError(Exception):
    """Base of every error that this project raises on purpose."""


class InvalidProblem(UGridError, ValueError):
    """The input is at fault: `key` says where, `cause` what is wrong and `fix` what to do."""

    def __init__(self, key: str, cause: str, fix: str) -> None:
        super().__init__(key, cause, fix)
        self.key, self.cause, self.fix = key, cause, fix

    def __str__(self) -> str:
        return f"{self.key}: {self.cause}. {self.fix}"


class TooLarge(InvalidProblem):
    """The input, as sent or once unpacked, is over a limit in bytes."""


class NotConverged(UGridError):
    """The solve missed its tolerance. `result` holds how far it got."""

    def __init__(self, result: Result) -> None:
        super().__init__(result)
        self.result = result

    def __str__(self) -> str:
        return self.result.message


class Refusal(BaseModel):
    """An RFC 9457 problem document."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str = Field(description="Key, cause and fix in one sentence.")
    code: str = Field(description="A stable name for this kind of refusal.")
    key: str | None = Field(default=None, description="The key, header or parameter at fault.")
    cause: str
    fix: str


def printable(text: str, limit: int = 60) -> str:
    """A user's text, short and free of control characters, for use in a message."""
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text[:limit])
    return shown + "…" * (len(text) > limit)
