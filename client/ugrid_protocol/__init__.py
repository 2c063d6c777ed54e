"""What the SDK, the service and the solver agree on: problems, results, errors and their encodings."""

from .errors import InvalidProblem, NotConverged, TooLarge, UGridError
from .job import Event, Job, JobError, JobPage, ModelInfo, WorkerInfo
from .problem import ConvectionDiffusion, Helmholtz, Poisson, Problem, parse_problem
from .result import Attempt, Result, Timings

__version__ = "0.1.0"

__all__ = [
    "Attempt",
    "ConvectionDiffusion",
    "Event",
    "Helmholtz",
    "InvalidProblem",
    "Job",
    "JobError",
    "JobPage",
    "ModelInfo",
    "NotConverged",
    "Poisson",
    "Problem",
    "Result",
    "Timings",
    "TooLarge",
    "UGridError",
    "WorkerInfo",
    "parse_problem",
]
