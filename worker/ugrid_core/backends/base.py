"""What a back end provides. The outer loop and the strategies are written once, against this.

There are two kinds of level. Connected ones are described in levels/connected. Grid levels exist for planar
operators, and hold the nodes inside the outer ring. Each 2×2 cell of nodes becomes one node of the next level,
represented by its node in the odd row and odd column. A node whose stencil is zero takes no part.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Protocol

from ugrid_protocol import UGridError
from ugrid_protocol.arrays import Array, FieldValue

from ..discretise.system import System
from ..levels.connected import ConnectedLevels
from ..stokes.system import StokesSystem
from .constants import DEPENDENT, SMALL_LEVEL

Precision = Literal["float32", "float64"]
Vector = Any  # one value per node of a level, in the back end's own layout
Corrector = Callable[[Vector], Vector]  # approximates A⁻¹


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


class Hierarchy(Protocol):
    """Everything that depends on the operator alone."""

    @property
    def nbytes(self) -> int: ...


class Iterate(Protocol):
    """The float64 solution, and its true residual times `scale` in the precision of the cycle."""

    r: Vector
    scale: float

    def start(self, guess: FieldValue) -> None:
        """u = the guess on free nodes, the boundary values on fixed ones and 0 in walls. `measure` must follow.

        The guess may also be what `kept` gave.
        """

    def load_source(self, system: System) -> None:
        """Takes the source and the boundary values of another system with the same operator. `start` must follow.

        u moves to new memory, so that what `solution` and `kept` gave before stays as it is.
        """

    def kept(self) -> Vector:
        """u as it lies on the device."""

    def prepare(self, precision: Precision, window: int) -> None:
        """Sets the precision of r and how many Krylov directions are kept; forgets those kept so far."""

    def measure(self) -> Norms:
        """Recomputes r."""

    def add(self, e: Vector, length: float = 1.0) -> Norms:
        """u += length·e / scale, then `measure`."""

    def add_best(self, e: Vector) -> Norms:
        """As `add`, with the combination of e and recent corrections that leaves the least residual."""

    def largest(self, e: Vector) -> float:
        """max |e|."""

    def extent(self) -> tuple[float, float]:
        """The least and the greatest u, walls left out."""

    def energy(self) -> float:
        """What u dissipates in the links and on the rim, if symmetric, with no fixed node and no other source."""

    def solution(self) -> Array:
        """u on the whole grid. It may be the iterate's own array."""


class PlanarIterate(Iterate, Protocol):
    """For grid levels."""

    def finest(self, uniform: bool) -> Level:
        """Level 0 of this system, in the current precision. `uniform` allows equal stencils to be shared."""


class GeneralIterate(Iterate, Protocol):
    """For any system."""

    def add_conjugate(self, e: Vector) -> Norms:
        """As `add`, with the combination of e and the last such step that leaves the error the least energy."""

    def to_host(self, v: Vector) -> Array:
        """A vector as an array of the whole grid's shape."""

    def from_host(self, values: Array) -> Vector:
        """The inverse of `to_host`."""


def conjugate_step(products: Any, pap: Any, where: Any = lambda c, a, b: a if c else b) -> Any:
    """The a and b of the step a·z + b·p of flexible conjugate gradients, and that step's own product with A.

    It is the step in the plane of z and p that leaves the error the least energy: [zAz pAz; pAz pAp]·[a; b] = [zr; pr].
    That needs no fixed preconditioner (Notay, "Flexible conjugate gradients", 2000).
    `products` are zAz, pAz, zr and pr, for the last step p: numbers, or tensors with torch's `where`.
    """
    zaz, paz, zr, pr = products
    has_last = pap > 0
    overlap, rest = (where(has_last, value / where(has_last, pap, 1.0), 0.0) for value in (paz, pr))
    new = zaz - overlap * paz
    usable = new > DEPENDENT * zaz
    a = where(usable, (zr - overlap * pr) / where(usable, new, 1.0), 0.0)
    return a, rest - a * overlap, a * a * new + rest * rest * pap


class StokesKernels(Protocol):
    """For the system K of stokes/system.py. A block is a list of float32 vectors, laid out as a connected cycle's."""

    def zeros(self) -> list[Vector]:
        """A block with each component of the velocity, and then the pressure."""

    def apply(self, z: list[Vector], factor: float, out: list[Vector], kept: float) -> float:
        """out = factor·K·z + kept·out. Returns z·out."""

    def measure(self, x: list[Vector], axis: int, out: list[Vector] | None = None) -> tuple[float, float, float]:
        """In float64, with f the unit force along an axis and r = f − K·x: r·r, f·x and x·r. `out` receives r."""

    def combine(self, out: list[Vector], kept: float, *terms: tuple[float, list[Vector]]) -> None:
        """out = kept·out, plus each term's factor times its block."""

    def dot(self, one: list[Vector], other: list[Vector]) -> float: ...

    def to_host(self, v: Vector) -> Array:
        """On the whole grid. It may be the vector's own memory."""

    def from_host(self, values: Array) -> Vector: ...


class Backend(Protocol):
    name: str
    device: str

    def working(self) -> AbstractContextManager[None]:
        """Surrounds a solve."""

    def load(self, system: System) -> PlanarIterate: ...

    def load_general(self, system: System) -> GeneralIterate: ...

    def stokes(self, system: StokesSystem) -> StokesKernels: ...

    def host(self) -> "Backend":
        """The back end for strategies that run one step after another: this one, unless that is a GPU's."""

    def connected(self, levels: ConnectedLevels, on_host: int = SMALL_LEVEL) -> Hierarchy:
        """The levels, on the device. A GPU may leave graphs of up to `on_host` nodes to the CPU's kernels."""

    def connected_cycle(self, hierarchy: Any, weights: Array) -> Corrector:
        """The cycle of reference/connected.py, for a general iterate in float32, with `volume.joined` weights."""

    def hierarchy(self, finest: Level, depth: int, upwinded: bool) -> Hierarchy:
        """Coarsens `depth` times and factorises the last level. Depth 0 makes the cycle a direct solve.

        Each level has P, R and R·A·P. R is Pᵀ, unless `upwinded`: then P follows (A + Aᵀ)/2 and R follows Aᵀ,
        and `finest` must not share stencils.
        """

    def learned(self, kernels: list[Array], precision: Precision) -> Any:
        """The model's smoother; `kernels` are those of models/taps.py's `expand`."""

    def lines(self) -> Any:
        """Zebra line relaxation, along rows and then along columns."""

    def cycle(self, hierarchy: Any, smoother: Any) -> Corrector:
        """The V-cycle of multigrid.py."""

    def dense(self, level: Level, v: Vector) -> Any:
        """A vector as a matrix of the level's shape (NumPy or torch), 0 at nodes that take no part."""

    def vector(self, level: Level, values: Any) -> Vector:
        """The inverse of `dense`."""

    def recover(self, error: Exception) -> Exception:
        """Frees memory after a failed solve. Returns what to raise: MemoryError, DeviceLost or the error."""
