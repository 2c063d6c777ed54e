"""What a solve gives back, as data. result.py adds pictures and files."""

import math
import warnings
from typing import Annotated, Any, Literal, Self, get_args

import numpy as np
from pydantic import BaseModel, Field, PlainSerializer, PlainValidator, WithJsonSchema

from . import interpolation, schemas
from .arrays import Array, as_real
from .errors import AccuracyWarning, InvalidProblem, UGridError
from .figures import PermeabilityFigures, Terminal, TerminalHistory, TerminalMatrix
from .figures import TransportFigures as TransportFigures
from .grid import Shape, along, axis_names, face_axis, on_faces
from .nodes import Nodes, Stated
from .points import positions
from .transient import with_boundaries_at

_WITHOUT_PROBLEM = (
    "This result came without its problem, so at() knows neither κ nor the boundary conditions, and may be far off "
    "within a cell of an interface or a wall. Call result.attach(problem) first, or solve with probes."
)

StopReason = Literal["converged", "max_iterations", "stalled", "diverged", "rounding_floor", "singular"]

# The arrays that a result can have, in the order in which they are stored and sent.
ArrayName = Literal[
    "solution", "flux_x", "flux_y", "flux_z", "face_flux_x", "face_flux_y", "face_flux_z", "wall_mask", "snapshots"
]
ARRAYS: dict[str, str] = {name: "bool" if name == "wall_mask" else "float64" for name in get_args(ArrayName)}

_AS_ARRAY = PlainValidator(lambda value: None if value is None else np.asarray(value, np.float64))
_AS_LISTS = PlainSerializer(lambda value: None if value is None else value.tolist(), when_used="json")
Solution = Annotated[Any, _AS_ARRAY, _AS_LISTS, WithJsonSchema(schemas.SOLUTION)]
Snapshots = Annotated[Any, _AS_ARRAY, _AS_LISTS, WithJsonSchema(schemas.SNAPSHOTS)]
PointValues = Annotated[
    Any,
    _AS_ARRAY,
    PlainSerializer(lambda value: np.where(np.isnan(value), None, value).tolist(), when_used="json-unless-none"),
    WithJsonSchema(schemas.POINT_VALUES),
]


def medium_for(problem: Stated) -> Nodes | None:
    """What `at` will need of a problem, if its result is to have a solution."""
    return _medium_at_end(problem) if "solution" in problem.outputs else None


def _medium_at_end(problem: Stated) -> Nodes | None:
    if problem.equation == "stokes":
        return None
    return interpolation.medium_of(with_boundaries_at(problem, problem.times[-1]) if problem.schedule else problem)


class Timings(BaseModel):
    """Seconds. `setup_s + solve_s` covers everything from decoded arrays to the finished solution."""

    queue_s: float = 0.0
    setup_s: float = 0.0
    solve_s: float = 0.0


class Attempt(BaseModel):
    """One strategy that ran, why it was chosen and how it ended."""

    strategy: str
    reason: str
    iterations: int
    outcome: StopReason


class Outcome(BaseModel):
    solution: Solution = Field(default=None, description="Inline up to 257×257 nodes, else null.")
    solution_url: str | None = None
    flux_x: Solution = Field(default=None, description="−κ ∂u/∂x, if `outputs` has flux; inline as the solution.")
    flux_y: Solution = None
    flux_z: Solution = None
    face_flux_x: Solution = Field(default=None, description="The same on faces: one entry longer along x.")
    face_flux_y: Solution = None
    face_flux_z: Solution = None
    probes: PointValues = Field(
        default=None, description="u at each of the problem's `probes`, or [time, probe]; null within a wall."
    )
    probe_points: list[tuple[float, ...]] | None = Field(default=None, description="In a run in time: where they lie.")
    times: list[float] | None = Field(default=None, description="The problem's, as far as the run got.")
    snapshots: Snapshots = Field(default=None, description="u at each time; inline if as small as such a solution.")
    flow_history: dict[str, list[float]] | None = Field(default=None, description="Each of the flows at each time.")
    wall_mask: Any = Field(default=None, exclude=True)  # comes with the other arrays, if there are walls
    arrays: list[str] = Field(default=["solution"], description="The arrays that this result has.")
    flows: dict[str, float] | None = Field(default=None, description="What enters where, if `outputs` has flows.")
    transport: TransportFigures | None = None
    permeability: PermeabilityFigures | list[PermeabilityFigures] | None = Field(
        default=None, description="Of a stokes problem; a list if its axis is all."
    )
    terminals: dict[int, Terminal] | None = Field(default=None, description="By label, if the problem has any.")
    terminal_history: dict[int, TerminalHistory] | None = None
    terminal_matrix: TerminalMatrix | None = None
    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    cells: bool = Field(default=False, description="Whether entries are cells, as with `sides`, or nodes.")
    plain: bool = Field(default=True, description="False if u has kinks between entries, as where κ jumps.")
    converged: bool
    stop_reason: StopReason
    message: str = Field(description="How the solve ended and, if it failed, what to try.")
    iterations: int
    relative_residual: float
    residual_history: list[float] = Field(description="True relative residuals, from the initial guess on.")
    error_estimate: float | None = Field(description="Estimated max |u − u*|; null if it cannot be told.")
    step_error: float | None = Field(default=None, description="With time_step: about the steps' own error in u.")
    accuracy_warning: str | None = Field(default=None, description="The warnings that a number may be inaccurate.")
    input_warnings: list[str] = Field(default=[], description="The warnings that the input may not say what was meant.")
    method: str
    model: str | None
    attempts: list[Attempt] = []
    levels_reused: bool = Field(default=False, description="Whether its levels were cached, or prepared.")
    device: str
    backend: str
    timings: Timings
    warnings: list[str] = []
    _medium: Nodes | None = None

    def shape_of(self, name: str) -> Shape:
        """Of one of the arrays."""
        if name == "snapshots":
            return (len(self.times or ()), *self.shape)
        return on_faces(self.shape, face_axis(name, len(self.shape)))

    @property
    def entries(self) -> int:
        """Of the grid, counted once for each snapshot if there are any."""
        return math.prod(self.shape_of("snapshots") if "snapshots" in self.arrays else self.shape)

    def history(self) -> dict[str, Array]:
        """A run's `time`, probes, terminals and flows as named columns, such as pandas.DataFrame takes."""
        if self.times is None:
            raise InvalidProblem("times", "was not given, so this result has no history", "Solve again with times.")
        columns = {"time": np.array(self.times)}
        for index, point in enumerate(self.probe_points or () if self.times else ()):
            columns[f"u({', '.join(f'{place:.12g}' for place in point)})"] = self.probes[:, index]
        for label, course in (self.terminal_history or {}).items():
            columns |= {f"u(terminal {label})": np.array(course.value), f"flow terminal {label}": np.array(course.flow)}
        return columns | {f"flow {name}": np.array(values) for name, values in (self.flow_history or {}).items()}

    def need(self, name: str) -> Array:
        """One of the arrays, or an error that says how to get it."""
        if (values := getattr(self, name)) is not None:
            return np.asarray(values)
        if name in self.arrays:
            raise UGridError(f"This result was read without its {name}. Fetch it with job.result().")
        wanted = name.rpartition("_")[0] or name
        raise InvalidProblem("outputs", f"did not list {wanted}", f'Solve again with "{wanted}" among the outputs.')

    def centred(self, name: str) -> Array:
        """The flux along "x", "y" or "z" at the entries. That of a Stokes flow is its velocity."""
        if not self.permeability:
            return self.need(f"flux_{name}")
        faces, axis = self.need(f"face_flux_{name}"), axis_names(len(self.shape)).index(name)
        return np.asarray((faces[along(axis, slice(1, None))] + faces[along(axis, slice(None, -1))]) / 2)

    def masked(self) -> np.ma.MaskedArray:
        """The solution, with walls masked."""
        return np.ma.array(self.need("solution"), mask=np.ma.nomask if self.wall_mask is None else self.wall_mask)

    def coordinates(self) -> list[Array]:
        """Where the entries lie along each axis. 0 is the first node, or the outer face of the first cell."""
        return [(np.arange(n) + self.cells / 2) * h for n, h in zip(self.shape, self.spacing, strict=True)]

    def attach(self, problem: Stated) -> Self:
        """Gives `at` the problem, which a result lacks if it was fetched by its job's id alone."""
        if (problem.shape, problem.spacing, problem.sides is not None) != (self.shape, self.spacing, self.cells):
            raise InvalidProblem("problem", "has another grid than this result", "Give the one that was solved.")
        return self.within(_medium_at_end(problem))

    def within(self, medium: Nodes | None) -> Self:
        """As `attach`, with what `medium_for` took from the problem earlier."""
        self._medium = medium
        return self

    def at(self, x: Any, y: Any, z: Any = None) -> Any:
        """u at a point, or at arrays of points, with κ and the boundary conditions taken into account.

        On a grid of cells it reaches out to the surface. It is NaN within a wall.
        """
        coordinates = np.broadcast_arrays(*(as_real("at", each) for each in (x, y, z) if each is not None))
        points = np.stack(coordinates, -1, dtype=np.float64).reshape(-1, len(coordinates))
        u, places = self.need("solution"), positions("at", points, self.shape, self.spacing, self.cells)
        if self._medium is not None and len(places):
            found = interpolation.values_at(self._medium, u, places)
        else:
            found = interpolation.plain_values_at(u, self.wall_mask, places)
            if not self.plain and self._medium is None:
                warnings.warn(_WITHOUT_PROBLEM, AccuracyWarning, stacklevel=2)
        return found.reshape(coordinates[0].shape) if coordinates[0].ndim else float(found[0])
