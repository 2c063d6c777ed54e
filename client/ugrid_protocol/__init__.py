"""What the SDK, the service and the solver agree on: problems, results, errors and their encodings."""

from .errors import AccuracyWarning, InputWarning, InvalidProblem, TooLarge, UGridError
from .job import Event, Job, JobError, JobPage, ModelInfo, WorkerInfo
from .moved import keep_importable
from .permeability import Permeability
from .problem import ConvectionDiffusion, Helmholtz, Poisson, Problem, Stokes, parse_problem
from .result import Attempt, NotConverged, Result, Timings
from .transport import Transport

__version__ = "0.2.0"

keep_importable(
    __name__,
    {
        "canvas": ["gallery.canvas"],
        "export": ["output.export"],
        "notebook": ["output.notebook"],
        "plots": ["output.plots"],
    },
)

__all__ = [
    "AccuracyWarning",
    "Attempt",
    "ConvectionDiffusion",
    "Event",
    "Helmholtz",
    "InputWarning",
    "InvalidProblem",
    "Job",
    "JobError",
    "JobPage",
    "ModelInfo",
    "NotConverged",
    "Permeability",
    "Poisson",
    "Problem",
    "Result",
    "Stokes",
    "Timings",
    "TooLarge",
    "Transport",
    "UGridError",
    "WorkerInfo",
    "parse_problem",
]
