"""The equations as validated, immutable values. A problem that exists is one the solver can read."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationError,
    WithJsonSchema,
)

from . import checks, contacts, grid, points, schedules, schemas, sides, stokes, terminals
from .arrays import Array, as_field, as_mask
from .errors import InvalidProblem, printable
from .keys import FIELD_KEYS as FIELD_KEYS
from .keys import MASK_KEYS, OPTIONS, overlaid
from .materials import as_labels, as_materials, as_numbering
from .nodes import grids_of

Method = Literal["auto", "ugrid", "ugrid-paper", "direct"]
Equation = Literal["poisson", "helmholtz", "convection_diffusion"]
MODEL_NAME = r"^[A-Za-z0-9][A-Za-z0-9._-]{0,79}$"


def _field(value: Any, info: Any) -> Any:
    labelled = info.field_name == "conductivity" and info.data.get("materials")
    return value if labelled else as_field(info.field_name, value)


def _optional_field(value: Any, info: Any) -> Any:
    return None if value is None else as_field(info.field_name, value)


def _capacity(value: Any) -> Any:
    is_table = isinstance(value, Mapping) or (isinstance(value, str) and value.lstrip().startswith("{"))
    return as_materials(value, "capacity") if is_table else as_field("capacity", value)


def _outputs(value: Any) -> tuple[str, ...]:
    names = [value] if isinstance(value, str) else list(value) if isinstance(value, Iterable) else [None]
    if not all(isinstance(name, str) and name in schemas.OUTPUT_NAMES for name in names):
        raise ValueError("is not a list of outputs")
    return tuple(name for name in schemas.OUTPUT_NAMES if name in names)


def _boolean(value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError("is neither true nor false")
    return bool(value)


# These are typed as what a caller may pass. Once validated, a field is a float or an array.
FieldInput = Annotated[Any, PlainValidator(_field), WithJsonSchema(schemas.FIELD)]
OptionalField = Annotated[Any, PlainValidator(_optional_field), WithJsonSchema(schemas.OPTIONAL_FIELD)]
MaskInput = Annotated[Any, PlainValidator(lambda v, info: as_mask(info.field_name, v)), WithJsonSchema(schemas.MASK)]
Spacing = Annotated[Any, PlainValidator(grid.as_spacing), WithJsonSchema(schemas.SPACING)]
Shape = Annotated[Any, PlainValidator(grid.as_shape), WithJsonSchema(schemas.SHAPE)]
Sides = Annotated[Any, PlainValidator(sides.as_sides), WithJsonSchema(schemas.SIDES)]
Materials = Annotated[Any, PlainValidator(as_materials), WithJsonSchema(schemas.MATERIALS)]
Points = Annotated[Any, PlainValidator(points.as_probes), WithJsonSchema(schemas.POINTS)]
Outputs = Annotated[Any, PlainValidator(_outputs), WithJsonSchema(schemas.OUTPUTS)]
Times = Annotated[Any, PlainValidator(schedules.as_times), WithJsonSchema(schemas.TIMES)]
Schedule = Annotated[Any, PlainValidator(schedules.as_schedule), WithJsonSchema(schemas.SCHEDULE)]
Capacity = Annotated[Any, PlainValidator(_capacity), WithJsonSchema(schemas.CAPACITY)]
Numbering = Annotated[
    Any, PlainValidator(lambda v, info: as_numbering(info.field_name, v)), WithJsonSchema(schemas.NUMBERING)
]
Terminals = Annotated[Any, PlainValidator(terminals.as_terminals), WithJsonSchema(schemas.TERMINALS)]
Conditions = Annotated[Any, PlainValidator(terminals.as_conditions), WithJsonSchema(schemas.TERMINAL_CONDITIONS)]
Contacts = Annotated[Any, PlainValidator(contacts.as_contacts), WithJsonSchema(schemas.CONTACTS)]

_number = BeforeValidator(grid.as_number)

# A service of the first release refuses these, so they are sent only where they differ from their defaults.
_LATER_KEYS: tuple[str, ...] = ("wall_h", "wall_ambient", "axisymmetric", "outputs", "velocity_z", "conductivity")
_LATER_KEYS += ("initial_values", "capacity")


class Problem(BaseModel):
    """What all equations share. Arrays are indexed [y, x] or [z, y, x], and are not copied where avoidable."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    equation: Equation | Literal["stokes"]
    shape: Shape = Field(default=None, description="[ny, nx] or [nz, ny, nx]; taken from the arrays if left out.")
    spacing: Spacing = Field(default=1.0, validate_default=True, description="h > 0, [dy, dx] or [dz, dy, dx].")
    sides: Sides = Field(default=None, description="Conditions on the outer faces. With it, entries are cells.")
    axisymmetric: Annotated[bool, BeforeValidator(_boolean)] = Field(
        default=False, description="True if x is the radius and y the axis; needs sides."
    )
    rhs: FieldInput = Field(default=0.0, description="The right-hand side f.")
    source: OptionalField = Field(
        default=None, description="In place of rhs: what is added per volume and time, so that a heater is positive."
    )
    boundary_mask: MaskInput = Field(default=None, description="True where u is fixed; so is the outer ring.")
    boundary_values: FieldInput = Field(default=0.0, description="u at the fixed nodes.")
    boundary_distance: OptionalField = Field(default=None, description="A level set, ≤ 0 where u is fixed.")
    wall_mask: MaskInput = Field(default=None, description="True at nodes outside the domain.")
    wall_distance: OptionalField = Field(default=None, description="A level set, ≤ 0 inside walls.")
    wall_flux: FieldInput = Field(default=0.0, description="κ ∂u/∂n along the outward normal, at wall nodes.")
    wall_h: FieldInput = Field(default=0.0, description="The film coefficient h ≥ 0, at wall nodes.")
    wall_ambient: FieldInput = Field(default=0.0, description="T in the film's flux h·(T − u), at wall nodes.")
    initial_guess: FieldInput = Field(default=0.0, description="Where the iteration starts.")
    method: Method = Field(default="auto", description="One of auto, ugrid, ugrid-paper and direct.")
    model: str | None = Field(default=None, pattern=MODEL_NAME, description="A name that /models lists.")
    rtol: Annotated[float, Field(ge=0, lt=1), _number] = Field(
        default=1e-8, description="The relative residual to reach, from 0 to below 1."
    )
    atol: Annotated[float, Field(ge=0), _number] = Field(
        default=0.0, description="The residual norm that is enough, 0 or more."
    )
    etol: Annotated[float, Field(gt=0), _number] | None = Field(
        default=None, description="The largest error, as a share above 0 of u's range; by default 1000 × rtol."
    )
    max_iterations: Annotated[int, Field(ge=0, le=10_000), _number] = Field(
        default=100, description="A whole number from 0 to 10000."
    )
    outputs: Outputs = Field(default=("solution",), description=f"A list of: {', '.join(schemas.OUTPUT_NAMES)}.")
    probes: Points = Field(default=None, description="Points [x, y] or [x, y, z] at which u is wanted.")
    transport_tol: Annotated[float, Field(ge=1e-12, lt=1), _number] | None = Field(
        default=None, description="The effective conductivity's relative error, from 1e-12 to below 1; 1e-4 by default."
    )
    times: Times = Field(
        default=None, description="Rising times from 0 at which results are wanted, or until and every."
    )
    initial_values: FieldInput = Field(default=0.0, description="With times: u at the start.")
    capacity: Capacity = Field(default=1.0, description="With times: c > 0, such as ρ·cp; or a table like materials.")
    schedule: Schedule = Field(default=None, description="For each driver, the factors that multiply it over time.")
    source_blocks: Numbering = Field(default=None, description="Numbers the blocks that schedule calls 'source 1' etc.")
    time_tol: Annotated[float, Field(ge=1e-10, lt=1), _number] | None = Field(
        default=None,
        description="The largest error at any of times, from 1e-10 to below 1 of u's range; 1e-3 by default.",
    )
    time_step: Annotated[float, Field(gt=0), _number] | None = Field(
        default=None, description="The length, above 0, of fixed backward Euler steps, in place of error control."
    )

    terminals: Terminals = Field(
        default=None, description="Labels of bodies with one value each, 0 for none; or points."
    )
    terminal_conditions: Conditions = Field(default=None, description="For each label a value, a flow, or floating.")

    def __init__(self, /, **keys: Any) -> None:
        """Raises InvalidProblem, naming the first key at fault."""
        self._convert(keys)
        self._check(keys)

    def _check(self, keys: dict[str, Any]) -> None:
        checks.check_values(self, keys)

    def _convert(self, keys: dict[str, Any]) -> None:
        """All of validation that needs no pass over the fields."""
        kind, keys = type(self), dict(sides.nest_arrays(keys))
        for key in keys.keys() - kind.model_fields.keys():
            raise _unknown_key(key, kind)
        if "rhs" in keys and keys.get("source") is not None:
            fix = "Keep one. A heater is a positive source; rhs is f in the equation as it is written."
            raise InvalidProblem("source", "is given, and so is rhs, which states the same thing", fix)
        if "materials" in keys and as_materials(keys["materials"]):
            keys["conductivity"] = as_labels(keys.get("conductivity", 1.0))
        try:
            super().__init__(**keys)
        except ValidationError as error:
            raise _explain(error, kind) from None
        shape = grid.grid_shape(self.shape, grids_of(self), cells=self.sides is not None)
        self.__dict__.update(shape=shape, spacing=grid.spacing_for(shape, self.spacing))
        if type(self.terminals) is tuple:
            self.__dict__["terminals"] = terminals.at_points(
                self.terminals, shape, self.spacing, self.sides is not None
            )

    @property
    def source_key(self) -> str:
        """Which of `rhs` and `source` this problem is stated with."""
        return "rhs" if self.source is None else "source"

    @property
    def error_alone(self) -> bool:
        """Whether the error alone ends the solve, because `etol` is the only tolerance given.

        So it does if `transport` is the only output, whose error is that of the effective conductivity.
        """
        return (self.etol is not None or self.transport_alone) and not self.residual_given

    @property
    def residual_given(self) -> bool:
        """Whether the caller set a tolerance for the residual."""
        return not self.model_fields_set.isdisjoint(("rtol", "atol"))

    @property
    def transport_alone(self) -> bool:
        return self.outputs == ("transport",) and self.probes is None

    def arrays(self) -> dict[str, Array]:
        """The keys that hold arrays. Those within `sides` come under names like sides.x-.value."""
        return grids_of(self) | sides.arrays_of(self.sides or {})

    def scalars(self) -> dict[str, Any]:
        """All other keys, ready for JSON."""
        keys = {k: v for k, v in self.__dict__.items() if v is not None and not isinstance(v, np.ndarray)}
        unsaid = [key for key in _LATER_KEYS if key in keys and keys[key] == type(self).model_fields[key].default]
        if self.source is not None:
            unsaid.append("rhs")
        for key in unsaid + ["rtol", "atol"] * (not self.residual_given):
            del keys[key]
        return keys if self.sides is None else keys | {"sides": sides.without_arrays(self.sides)}

    def given(self) -> dict[str, Any]:
        """The keys that were passed, as validated, from which this problem can be made again."""
        return {k: v for k, v in self.__dict__.items() if k in self.model_fields_set or k in ("equation", "shape")}

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some keys changed."""
        if not changes:
            return self
        if changes.keys() <= OPTIONS:  # spares another pass over the arrays
            checked = Poisson(shape=(3, 3), **changes)
            return self.model_copy(update={key: getattr(checked, key) for key in changes})
        return type(self)(**overlaid(self.given(), changes))

    def __repr__(self) -> str:
        arrays = f", arrays={list(self.arrays())}" if self.arrays() else ""
        return f"{type(self).__name__}(shape={self.shape}{arrays})"

    __str__ = __repr__


class _Conducting(Problem):
    materials: Materials = Field(
        default=None, description="κ for each label, or range like 0-114; conductivity then holds labels."
    )
    conductivity: FieldInput = Field(default=1.0, description="κ; faces take the harmonic mean, and 0 is a wall.")
    contact_resistance: Contacts = Field(default=None, description="With materials: a list of [label, label, R].")
    conductivity_x: OptionalField = Field(default=None, description="Replaces conductivity along x.")
    conductivity_y: OptionalField = Field(default=None, description="Replaces conductivity along y.")
    conductivity_z: OptionalField = Field(default=None, description="Replaces conductivity along z.")


class Poisson(_Conducting):
    """∇·(κ∇u) = f."""

    equation: Literal["poisson"] = "poisson"


class Helmholtz(_Conducting):
    """∇·(κ∇u) + k²u = f."""

    equation: Literal["helmholtz"] = "helmholtz"
    k2: FieldInput = Field(description="k², a number or an array, of either sign.")


class ConvectionDiffusion(Problem):
    """v·∇u − ∇·(α∇u) + βu = f."""

    equation: Literal["convection_diffusion"] = "convection_diffusion"
    velocity_x: FieldInput = Field(default=0.0, description="Velocity towards higher columns, at centres or on faces.")
    velocity_y: FieldInput = Field(default=0.0, description="Velocity towards higher rows.")
    velocity_z: FieldInput = Field(default=0.0, description="Velocity towards higher planes, in 3D.")
    alpha: FieldInput = Field(default=1.0, description="The diffusivity α, above 0.")
    beta: FieldInput = Field(default=0.0, description="The reaction rate β.")
    scheme: Literal["central", "upwind"] = Field(default="central", description="Either central or upwind.")


def _keep_own_keys(schema: dict[str, Any]) -> None:
    schema["properties"] = {key: each for key, each in schema["properties"].items() if key in stokes.OWN_KEYS}


class Stokes(Problem):
    """Creeping flow through the pores, for their permeability. It takes only the keys that `stokes.OWN_KEYS` lists."""

    model_config = ConfigDict(json_schema_extra=_keep_own_keys)

    equation: Literal["stokes"] = "stokes"
    pores: MaskInput = Field(description="True in the pores, and false in the solid.")
    axis: Annotated[Any, PlainValidator(stokes.as_axis), WithJsonSchema(schemas.AXIS)] = Field(
        default=0, description="Along which the pressure falls: a number, x, y or z; or all."
    )
    periodic: Annotated[bool, BeforeValidator(_boolean)] = Field(
        default=False, description="True if the image repeats along every axis; else it is mirrored."
    )
    tolerance: Annotated[float, Field(ge=1e-8, lt=1), _number] | None = Field(
        default=None, description="The permeability's relative error, from 1e-8 to below 1; 1e-3 by default."
    )
    max_iterations: Annotated[int, Field(ge=0, le=10_000), _number] = Field(
        default=300, description="For each axis: a whole number from 0 to 10000."
    )
    outputs: Outputs = Field(default=("permeability",), description=f"A list of: {', '.join(stokes.OUTPUTS)}.")
    sides: Sides = Field(default={})

    def _convert(self, keys: dict[str, Any]) -> None:
        for key in (key for key in keys if key not in stokes.OWN_KEYS):
            fix = f"Its keys are: {', '.join(stokes.OWN_KEYS)}."
            raise InvalidProblem(printable(key), "does not belong to stokes", fix)
        super()._convert(keys)

    def _check(self, keys: dict[str, Any]) -> None:
        stokes.check_stokes(self)

    def scalars(self) -> dict[str, Any]:
        return {key: value for key, value in super().scalars().items() if key in stokes.OWN_KEYS}

    def replace(self, **changes: Any) -> Self:
        return type(self)(**self.given() | changes) if changes else self


# Those for one field u, which have models and a gallery.
EQUATIONS: dict[str, type[Problem]] = {
    "poisson": Poisson,
    "helmholtz": Helmholtz,
    "convection_diffusion": ConvectionDiffusion,
}
KINDS = EQUATIONS | {"stokes": Stokes}
KEYS = sorted({key for kind in KINDS.values() for key in kind.model_fields})


def parse_problem(keys: Mapping[str, Any]) -> Problem:
    """The problem that a request body or a file describes."""
    equation = keys.get("equation")
    if isinstance(equation, str) and equation in KINDS:
        return KINDS[equation](**keys)
    for key in keys:
        require_known(key)
    choices = f"Use one of: {', '.join(KINDS)}."
    if not isinstance(equation, str):
        raise InvalidProblem("equation", "is missing" if equation is None else "is not a name", choices)
    raise InvalidProblem("equation", f"'{printable(equation)}' is unknown", choices)


def require_problem(problem: Any) -> Problem:
    if not isinstance(problem, Problem):
        fix = "Make one with Poisson(...), Helmholtz(...) or ConvectionDiffusion(...), or read one with load_problem."
        raise InvalidProblem("problem", f"is a {printable(type(problem).__name__)}, and not a problem", fix)
    return problem


def require_one_system(problem: Any, what: str) -> Problem:
    """Refuses a problem that takes many solves. `what` is the function that cannot take it."""
    if require_problem(problem).equation == "stokes":
        raise InvalidProblem("equation", f"is stokes, which {what} does not take", "Call solve, or permeability.")
    if problem.times is not None:
        fix = f"Remove times and its keys for the steady state; or call solve in place of {what}."
        raise InvalidProblem("times", f"is given, but {what} takes only a steady problem", fix)
    if problem.terminals is not None:
        fix = f"Fix those entries with boundary_mask; or call solve in place of {what}, and ask for terminal_matrix."
        raise InvalidProblem("terminals", f"is given, but {what} takes none", fix)
    return problem


def trusted_problem(keys: Mapping[str, Any]) -> Problem:
    """The problem with these `scalars()` and `arrays()`, which is known to be valid."""
    kind = KINDS[keys["equation"]]
    (problem := kind.__new__(kind))._convert(dict(keys))
    return problem


def require_known(key: str) -> None:
    """Refuses a key that belongs to no equation, with the likeliest intended one."""
    if key in KEYS or key in sides.ARRAY_KEYS:
        return
    close = difflib.get_close_matches(word := key[:60].lower(), KEYS, n=1)
    fix = f"Did you mean '{close[0]}'?" if close else f"The keys are: {', '.join(KEYS)}."
    if "mask" in word and not difflib.get_close_matches(word, MASK_KEYS, cutoff=0.8):
        fix = "Use boundary_mask for nodes where u is fixed, or wall_mask for solids that nothing flows through."
    raise InvalidProblem(printable(key), "is not a known key", fix)


def _unknown_key(key: str, kind: type[Problem]) -> InvalidProblem:
    require_known(key)
    owner = next(name for name, other in KINDS.items() if key in other.model_fields)
    equation = kind.model_fields["equation"].default
    fix = "Give etol, or rtol." if key == "tolerance" else f"Remove it, or set equation to {owner}."
    return InvalidProblem(key, f"does not belong to {equation}", fix)


def _explain(error: ValidationError, kind: type[Problem]) -> InvalidProblem:
    first = error.errors(include_input=False)[0]
    cause = first.get("ctx", {}).get("error")
    if isinstance(cause, InvalidProblem):
        return cause
    key = str(first["loc"][0])
    text = "is missing" if first["type"] == "missing" else str(cause or first["msg"])
    expected = kind.model_fields[key].description or "The name of this class's equation."
    return InvalidProblem(key, text.removeprefix("Input "), f"Expected: {expected}")
