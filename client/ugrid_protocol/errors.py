"""Errors that mean the same in process and over HTTP."""

from pydantic import BaseModel, Field

from .moved import forwarding

__getattr__ = forwarding(__name__, ["ugrid_protocol.result"])  # NotConverged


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


class AccuracyWarning(UserWarning):
    """The residual met its tolerance, but the error did not, or could not be vouched for."""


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
