"""Errors that mean the same in process and over HTTP."""

import json
import shlex
import sys
from importlib import import_module
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from pydantic import BaseModel, Field

from .moved import forwarding

__getattr__ = forwarding(__name__, ["ugrid_protocol.result"])  # NotConverged


class UGridError(Exception):
    """Base of every error that this project raises on purpose."""

    index: int | None = None  # of the problem that it belongs to, among those of `solve_many`

    def __str__(self) -> str:
        return self._message() if self.index is None else f"Problem {self.index}, counted from 0: {self._message()}"

    def _message(self) -> str:
        return super().__str__()


class InvalidProblem(UGridError, ValueError):
    """The input is at fault: `key` says where, `cause` what is wrong and `fix` what to do."""

    def __init__(self, key: str, cause: str, fix: str) -> None:
        super().__init__(key, cause, fix)
        self.key, self.cause, self.fix = key, cause, fix

    def _message(self) -> str:
        return f"{self.key}: {self.cause}. {self.fix}"


class TooLarge(InvalidProblem):
    """The input, as sent or once unpacked, is over a limit in bytes."""


class AccuracyWarning(UserWarning):
    """The solve succeeded, but a number in its result is less accurate than asked, or cannot be vouched for."""


class InputWarning(UserWarning):
    """A key, an array or a file was read in a way that may not be what was meant."""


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


class MissingExtra(UGridError, ImportError):
    """An optional dependency is not installed."""

    def as_fault_of(self, key: str) -> InvalidProblem:
        """For where it was needed only because of a key or a setting."""
        cause, _, fix = str(self).partition(". ")
        return InvalidProblem(key, cause[0].lower() + cause[1:], fix)


def missing_extra(module: str, extra: str, purpose: str) -> MissingExtra:
    """With a command that adds the extra from wherever this copy was installed."""
    from importlib.metadata import PackageNotFoundError, distribution

    try:
        origin = json.loads(distribution("ugrid-solver").read_text("direct_url.json") or "{}")
    except PackageNotFoundError:
        origin = {}
    url, words = origin.get("url", ""), [f"ugrid-solver[{extra}]"]
    if vcs := origin.get("vcs_info"):
        words = [f"{words[0]} @ {vcs['vcs']}+{url}@{vcs['commit_id']}"]
    elif origin.get("dir_info", {}).get("editable"):
        words = ["-e", f"{Path(unquote(urlsplit(url).path))}[{extra}]"]
    elif url:
        words = [f"{words[0]} @ {url}"]
    command = shlex.join([sys.executable, "-m", "pip", "install", *words])
    return MissingExtra(
        f"{purpose} needs {module}, which comes with the [{extra}] extra. Install it with:\n  {command}"
    )


def require_extra(module: str, extra: str, purpose: str) -> Any:
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        raise missing_extra(error.name or module, extra, purpose) from None
