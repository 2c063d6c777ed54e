"""The Python SDK for a ugrid-solver service."""

from ugrid_protocol import (
    ConvectionDiffusion,
    Event,
    Helmholtz,
    InvalidProblem,
    Job,
    NotConverged,
    Poisson,
    Problem,
    Result,
    TooLarge,
    UGridError,
    __version__,
    gallery,
)

from .async_client import AsyncClient, AsyncJobHandle
from .client import Client, JobHandle
from .errors import (
    Busy,
    Conflict,
    JobCancelled,
    JobFailed,
    JobNotFound,
    NoWorker,
    ServiceError,
    Unauthorized,
    Unreachable,
    WaitTimeout,
)
from .files import load_field, load_mask, load_problem

__all__ = [
    "AsyncClient",
    "AsyncJobHandle",
    "Busy",
    "Client",
    "Conflict",
    "ConvectionDiffusion",
    "Event",
    "Helmholtz",
    "InvalidProblem",
    "Job",
    "JobCancelled",
    "JobFailed",
    "JobHandle",
    "JobNotFound",
    "NoWorker",
    "NotConverged",
    "Poisson",
    "Problem",
    "Result",
    "ServiceError",
    "TooLarge",
    "UGridError",
    "Unauthorized",
    "Unreachable",
    "WaitTimeout",
    "__version__",
    "gallery",
    "load_field",
    "load_mask",
    "load_problem",
]
