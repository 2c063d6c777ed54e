"""What a back end provides. The cycle, the outer loop and the ladder are written once, against this.

Levels hold the nodes inside the outer ring. Each 2×2 cell of nodes becomes one node of the next level,
represented by its node in the odd row and odd column. A node whose stencil is zero takes no part.
"""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Protocol

from ugrid_protocol import UGridError
from ugrid_protocol.arrays import Array, FieldValue

from ..system import System

Precision = Literal["float32", "float64"]
Vector = Any  # one value per node of a level, in the back end's own layout


class DeviceLost(UGridError):
    """The CUDA context is broken. Only a new process can use the device again."""


class Norms(NamedTuple):
    """What one pass over u tells, all in units of the scaled residual."""

    residual: float  # ‖r‖₂
    peak: float  # max |r|
    magnitude: float  # ‖D·u‖₂, which sets the residual that rounding alone causes
    step: float  # the largest change just made to u


@dataclass
class Level:
    depth: int
    shape: tuple[int, int]
    stencil: Any
    interpolation: Any = None  # from this level to the finer one
    restriction: Any = None

    @property
    def coarse_shape(self) -> tuple[int, int]:
        return (self.shape[0] + 1) // 2, (self.shape[1] + 1) // 2

    @property
    def nbytes(self) -> int:
        parts = (self.stencil, self.interpolation, self.restriction)
        return sum({id(part): part.nbytes for part in parts if part is not None}.values())


class Smoother(Protocol):
    """The two halves of the cycle on one level. Each is a unit, so that a back end can fuse its steps."""

    def down(self, fine: Level, coarse: Level, r: Vector) -> tuple[Vector, Vector]:
        """e = S₁r. Returns e and R(r − Ae)."""

    def up(self, fine: Level, coarse: Level, r: Vector, e: Vector, coarse_e: Vector) -> Vector:
        """e += P·coarse_e, then e += S(r − Ae) with each later smoother. Returns e."""


class Iterate(Protocol):
    """The float64 solution, and its true residual times `scale` in the precision of the cycle."""

    r: Vector
    scale: float

    def start(self, guess: FieldValue) -> None:
        """u = the guess on free nodes, the boundary values on fixed ones and 0 in walls. `measure` must follow."""

    def prepare(self, precision: Precision, window: int) -> None:
        """Sets the precision of r and how many Krylov directions are kept; forgets those kept so far."""

    def measure(self) -> Norms:
        """Recomputes r."""

    def add(self, e: Vector) -> Norms:
        """u += e / scale, then `measure`."""

    def add_best(self, e: Vector) -> Norms:
        """As `add`, with the combination of e and recent corrections that leaves the least residual."""

    def largest(self, e: Vector) -> float:
        """max |e|."""

    def finest(self, uniform: bool) -> Level:
        """Level 0 of this system, in the current precision. `uniform` allows equal stencils to be shared."""

    def solution(self) -> Array: ...


class Backend(Protocol):
    name: str
    device: str

    def working_on(self, shape: tuple[int, int]) -> AbstractContextManager[None]:
        """Surrounds a solve."""

    def load(self, system: System) -> Iterate: ...

    def coarsen(self, fine: Level, upwinded: bool) -> Level:
        """P, R and R·A·P. R is Pᵀ, unless `upwinded`: then P follows (A + Aᵀ)/2 and R follows Aᵀ."""

    def learned(self, kernels: list[Array], precision: Precision) -> Smoother:
        """The model's smoother; `kernels` are those of models/taps.py's `expand`."""

    def lines(self) -> Smoother:
        """Zebra line relaxation, along rows and then along columns."""

    def exact(self, level: Level) -> "Exact":
        """Factorises a level."""

    def dense(self, level: Level, v: Vector) -> Any:
        """A vector as a matrix of the level's shape (NumPy or torch), 0 at nodes that take no part."""

    def vector(self, level: Level, values: Any) -> Vector:
        """The inverse of `dense`."""

    def recover(self, error: Exception) -> Exception:
        """Frees memory after a failed solve. Returns what to raise: MemoryError, DeviceLost or the error."""


class Exact(Protocol):
    nbytes: int

    def __call__(self, r: Vector) -> Vector:
        """A⁻¹r."""
