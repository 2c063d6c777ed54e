"""The three equations as validated, immutable values. A problem that exists is one the solver can read."""

import difflib
from collections.abc import Mapping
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

from . import checks, schemas
from .arrays import Array, as_field, as_mask
from .errors import InvalidProblem, printable

# These are typed as what a caller may pass. Once validated, a field is a float or a matrix.
FieldInput = Annotated[Any, PlainValidator(lambda v, info: as_field(info.field_name, v)), WithJsonSchema(schemas.FIELD)]
MaskInput = Annotated[Any, PlainValidator(lambda v, info: as_mask(info.field_name, v)), WithJsonSchema(schemas.MASK)]
Spacing = Annotated[Any, PlainValidator(checks.as_spacing), WithJsonSchema(schemas.SPACING)]
Shape = Annotated[Any, PlainValidator(checks.as_shape), WithJsonSchema(schemas.SHAPE)]
Method = Literal["auto", "ugrid", "ugrid-paper", "direct"]
Equation = Literal["poisson", "helmholtz", "convection_diffusion"]

MODEL_NAME = r"^[A-Za-z0-9][A-Za-z0-9._-]{0,79}$"
OPTIONS = frozenset({"method", "model", "rtol", "atol", "max_iterations"})

_number = BeforeValidator(checks.as_number)


class Problem(BaseModel):
    """What all equations share. Arrays are indexed [row, column], and are not copied where avoidable."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    equation: Equation
    shape: Shape = Field(default=None, description="[rows, columns]; taken from the arrays if left out.")
    spacing: Spacing = Field(default=(1.0, 1.0), description="A number h > 0, or [dy, dx].")
    rhs: FieldInput = Field(default=0.0, description="The source f.")
    boundary_mask: MaskInput = Field(default=None, description="True where u is fixed; so is the outer ring.")
    boundary_values: FieldInput = Field(default=0.0, description="u at the fixed nodes.")
    wall_mask: MaskInput = Field(default=None, description="True at nodes outside the domain.")
    wall_flux: FieldInput = Field(default=0.0, description="κ ∂u/∂n along the outward normal, at wall nodes.")
    initial_guess: FieldInput = Field(default=0.0, description="Where the iteration starts.")
    method: Method = Field(default="auto", description="One of auto, ugrid, ugrid-paper and direct.")
    model: str | None = Field(default=None, pattern=MODEL_NAME, description="A name that /models lists.")
    rtol: Annotated[float, Field(ge=0, lt=1), _number] = Field(
        default=1e-8, description="The relative residual to reach, from 0 to below 1."
    )
    atol: Annotated[float, Field(ge=0), _number] = Field(
        default=0.0, description="The residual norm that is enough, 0 or more."
    )
    max_iterations: Annotated[int, Field(ge=0, le=10_000), _number] = Field(
        default=100, description="A whole number from 0 to 10000."
    )

    def __init__(self, /, **keys: Any) -> None:
        """Raises InvalidProblem, naming the first key at fault."""
        kind = type(self)
        for key in keys.keys() - kind.model_fields.keys():
            raise _unknown_key(key, kind)
        try:
            super().__init__(**keys)
        except ValidationError as error:
            raise _explain(error, kind) from None
        self.__dict__["shape"] = checks.grid_shape(self.shape, self.arrays())
        checks.check_values(self)

    def arrays(self) -> dict[str, Array]:
        """The keys that hold arrays."""
        return {key: value for key, value in self.__dict__.items() if isinstance(value, np.ndarray)}

    def scalars(self) -> dict[str, Any]:
        """All other keys, ready for JSON."""
        return {k: v for k, v in self.__dict__.items() if v is not None and not isinstance(v, np.ndarray)}

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some keys changed."""
        if not changes:
            return self
        if changes.keys() <= OPTIONS:  # spares another pass over the arrays
            checked = Poisson(shape=(3, 3), **changes)
            return self.model_copy(update={key: getattr(checked, key) for key in changes})
        return type(self)(**{**self.__dict__, **changes})

    def __repr__(self) -> str:
        arrays = f", arrays={list(self.arrays())}" if self.arrays() else ""
        return f"{type(self).__name__}(shape={self.shape}{arrays})"

    __str__ = __repr__


class Poisson(Problem):
    """∇·(κ∇u) = f."""

    equation: Literal["poisson"] = "poisson"
    conductivity: FieldInput = Field(default=1.0, description="κ > 0; faces take the harmonic mean.")


class Helmholtz(Problem):
    """∇²u + k²u = f."""

    equation: Literal["helmholtz"] = "helmholtz"
    k2: FieldInput = Field(description="k², a number or an array, of either sign.")


class ConvectionDiffusion(Problem):
    """v·∇u − α∇²u + βu = f."""

    equation: Literal["convection_diffusion"] = "convection_diffusion"
    velocity_x: FieldInput = Field(default=0.0, description="Velocity towards higher columns.")
    velocity_y: FieldInput = Field(default=0.0, description="Velocity towards higher rows.")
    alpha: Annotated[float, Field(ge=1 / checks.LARGEST, le=checks.LARGEST), _number] = Field(
        default=1.0, description="The diffusivity α, a number above 0."
    )
    beta: FieldInput = Field(default=0.0, description="The reaction rate β.")
    scheme: Literal["central", "upwind"] = Field(default="central", description="Either central or upwind.")


EQUATIONS: dict[str, type[Problem]] = {
    "poisson": Poisson,
    "helmholtz": Helmholtz,
    "convection_diffusion": ConvectionDiffusion,
}
KEYS = sorted({key for kind in EQUATIONS.values() for key in kind.model_fields})
MASK_KEYS = ("boundary_mask", "wall_mask")
FIELD_KEYS = (
    *("rhs", "boundary_values", "wall_flux", "initial_guess"),
    *("conductivity", "k2", "velocity_x", "velocity_y", "beta"),
)


def parse_problem(keys: Mapping[str, Any]) -> Problem:
    """The problem that a request body or a file describes."""
    equation = keys.get("equation")
    if isinstance(equation, str) and equation in EQUATIONS:
        return EQUATIONS[equation](**keys)
    for key in keys:
        require_known(key)
    choices = f"Use one of: {', '.join(EQUATIONS)}."
    if not isinstance(equation, str):
        raise InvalidProblem("equation", "is missing" if equation is None else "is not a name", choices)
    raise InvalidProblem("equation", f"'{printable(equation)}' is unknown", choices)


def require_known(key: str) -> None:
    """Refuses a key that belongs to no equation, with the likeliest intended one."""
    if key not in KEYS:
        close = difflib.get_close_matches(key[:60].lower(), KEYS, n=1)
        fix = f"Did you mean '{close[0]}'?" if close else f"The keys are: {', '.join(KEYS)}."
        raise InvalidProblem(printable(key), "is not a known key", fix)


def _unknown_key(key: str, kind: type[Problem]) -> InvalidProblem:
    require_known(key)
    owner = next(name for name, other in EQUATIONS.items() if key in other.model_fields)
    equation = kind.model_fields["equation"].default
    return InvalidProblem(key, f"does not belong to {equation}", f"Remove it, or set equation to {owner}.")


def _explain(error: ValidationError, kind: type[Problem]) -> InvalidProblem:
    first = error.errors(include_input=False)[0]
    cause = first.get("ctx", {}).get("error")
    if isinstance(cause, InvalidProblem):
        return cause
    key = str(first["loc"][0])
    text = "is missing" if first["type"] == "missing" else str(cause or first["msg"])
    expected = kind.model_fields[key].description or "The name of this class's equation."
    return InvalidProblem(key, text.removeprefix("Input "), f"Expected: {expected}")
