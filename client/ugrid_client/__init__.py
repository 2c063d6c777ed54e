"""The Python SDK for a ugrid-solver service."""

from typing import TYPE_CHECKING

from ugrid_protocol import (
    AccuracyWarning,
    ConvectionDiffusion,
    Event,
    Helmholtz,
    InputWarning,
    InvalidProblem,
    Job,
    NotConverged,
    Permeability,
    Poisson,
    Problem,
    Result,
    Stokes,
    TooLarge,
    Transport,
    UGridError,
    __version__,
    gallery,
)
from ugrid_protocol.moved import forwarding, keep_importable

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
from .files import load_field, load_labels, load_mask, load_problem, load_schedule, read_file

if TYPE_CHECKING:
    from .async_client import AsyncClient, AsyncJobHandle
    from .client import Client, JobHandle

# The clients load an HTTP library, which someone who only reads files and solves in process need not wait for.
__getattr__ = forwarding(
    __name__,
    ["ugrid_client.client", "ugrid_client.async_client"],
    ("Client", "JobHandle", "AsyncClient", "AsyncJobHandle"),
)
keep_importable(__name__, {"flows": ["conversations"]})

__all__ = [
    "AccuracyWarning",
    "AsyncClient",
    "AsyncJobHandle",
    "Busy",
    "Client",
    "Conflict",
    "ConvectionDiffusion",
    "Event",
    "Helmholtz",
    "InputWarning",
    "InvalidProblem",
    "Job",
    "JobCancelled",
    "JobFailed",
    "JobHandle",
    "JobNotFound",
    "NoWorker",
    "NotConverged",
    "Permeability",
    "Poisson",
    "Problem",
    "Result",
    "ServiceError",
    "Stokes",
    "TooLarge",
    "Transport",
    "UGridError",
    "Unauthorized",
    "Unreachable",
    "WaitTimeout",
    "__version__",
    "gallery",
    "load_field",
    "load_labels",
    "load_mask",
    "load_problem",
    "load_schedule",
    "read_file",
]
