"""What the service says about jobs, workers and models."""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, Field

from .result import Result

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
ENDED = frozenset({"succeeded", "failed", "cancelled"})


class JobError(BaseModel):
    code: str
    message: str
    key: str | None = Field(default=None, description="For invalid_problem: the key at fault.")
    cause: str | None = None
    fix: str | None = None


class Job(BaseModel):
    id: str
    status: Status
    equation: str
    shape: tuple[int, ...]
    created_at: datetime
    expires_at: datetime | None = Field(default=None, description="When an ended job will be removed.")
    runs: int = Field(default=0, description="How often a worker has started it.")
    error: JobError | None = None
    result: Result | None = None
    warnings: list[str] = Field(default=[], description="About the job, such as no worker being alive.")

    @property
    def ended(self) -> bool:
        return self.status in ENDED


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
