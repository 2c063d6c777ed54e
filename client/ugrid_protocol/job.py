"""What the service says about jobs, workers and models."""

import math
from datetime import datetime
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, Field

from .codecs.frames import aligned
from .errors import InvalidProblem
from .outcome import ARRAYS
from .result import Result

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
ENDED = frozenset({"succeeded", "failed", "cancelled"})


class JobError(BaseModel):
    code: str
    message: str
    key: str | None = Field(default=None, description="For invalid_problem: the key at fault.")
    cause: str | None = None
    fix: str | None = None

    @classmethod
    def of(cls, error: InvalidProblem) -> "JobError":
        return cls(code="invalid_problem", message=str(error), key=error.key, cause=error.cause, fix=error.fix)


class Item(BaseModel):
    """How one problem of a batch ended. One that missed its tolerance has both."""

    result: Result | None = None
    error: JobError | None = None


class Stored(NamedTuple):
    """One of a job's arrays, and where its bytes lie among those of them all."""

    item: int
    name: str
    result: Result
    begin: int
    end: int

    @property
    def shape(self) -> tuple[int, ...]:
        return self.result.shape_of(self.name)


class Job(BaseModel):
    id: str
    status: Status
    equation: str
    shape: tuple[int, ...]
    created_at: datetime
    expires_at: datetime | None = Field(default=None, description="When an ended job will be removed.")
    runs: int = Field(default=0, description="How often a worker has started it.")
    queue_position: int | None = Field(default=None, description="Its place while it waits; 1 is next.")
    waiting_for: str | None = Field(default=None, description="What holds it up, if that is not the queue.")
    error: JobError | None = None
    result: Result | None = None
    count: int | None = Field(default=None, description="A batch's problems; equation and shape are the first's.")
    items: list[Item] | None = Field(default=None, description="How each problem of a batch ended.")
    blob: str = Field(default="", exclude=True)  # where the service keeps its arrays, if not in Redis
    warnings: list[str] = Field(default=[], description="About the job, such as no worker being alive.")

    @property
    def ended(self) -> bool:
        return self.status in ENDED

    def results(self) -> dict[int, Result]:
        """By their places in the batch; that of a single problem is number 0."""
        found = [self.result] if self.items is None else [item.result for item in self.items]
        return {index: result for index, result in enumerate(found) if result}

    def stored(self) -> dict[str, Stored]:
        """The arrays in order, by their names in a frame."""
        found, end = {}, 0
        for item, result in self.results().items():
            for name in result.arrays:
                begin = aligned(end)
                end = begin + math.prod(result.shape_of(name)) * np.dtype(ARRAYS[name]).itemsize
                found[name if self.items is None else f"{item}/{name}"] = Stored(item, name, result, begin, end)
        return found


class JobPage(BaseModel):
    jobs: list[Job]
    next_cursor: str | None = Field(description="Pass it as `cursor` for older jobs.")


class Event(BaseModel):
    """A change of status, or one residual. A job that runs again counts its iterations from 0 again."""

    id: int = 0
    type: Literal["status", "residual"]
    status: Status | None = None
    iteration: int | None = None
    relative_residual: float | None = None
    time: float | None = Field(default=None, description="In a run in time: up to which the results are final.")
    done: float | None = Field(default=None, description="There too: about what share of the work is, from 0 to 1.")
    terminal: int | None = Field(default=None, description="Where each terminal takes a solve: how many have had it.")
    terminals: int | None = Field(default=None, description="There too: how many there are.")


class ModelInfo(BaseModel):
    name: str
    architecture: str
    equation: str
    format_version: int
    parameters: int
    default: bool = False
    training: dict[str, Any] = Field(description="The command and recipe that made it.")
    validation: dict[str, Any] = Field(description="Figures on problems that training did not see.")


class WorkerInfo(BaseModel):
    name: str
    device: str
    backend: str
    state: Literal["starting", "idle", "busy"] = "starting"
    trouble: str | None = Field(default=None, description="Why it is not ready for every job, if it is not.")
