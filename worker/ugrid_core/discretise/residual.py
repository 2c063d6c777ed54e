"""The float64 residual of any field on the host, for those who combine solves. Fields are flat, and have margins."""

import numpy as np

from ugrid_protocol.arrays import Array

from ..native import memory
from ..native.tracing import Row, Value, Variable, add_up, kernel, when
from ..native.tracing.simd import where
from .system import FIXED, System
from .traced import Packed, Traced

_NOTHING = np.empty(0)


def new_field(size: int) -> Array:
    return memory.zeros((size,), np.float64)


@kernel
def _residual(packed: Packed, u: Row, scaled: tuple[Row, Value], weighted: tuple[Row, Row], out: Row) -> None:
    for _, chunk in Traced(*packed).chunks(hot=True):
        for nodes in chunk:
            j, (bulk, rim, source) = nodes.j, nodes.sink_and_source()
            links = (nodes.weight(face) * (u[j] - u[j + offset]) for face, offset in enumerate(nodes.system.offsets))
            left = Variable(source - (bulk + rim) * u[j] - add_up(links))
            with when(scaled[0].size != 0):
                left.add(scaled[0][j] * scaled[1])
            with when(weighted[0].size != 0):
                left.add(weighted[0][j] * weighted[1][j])
            out[j] = where(nodes.free, left.get(), 0)


def residual(
    packed: Packed,
    u: Array,
    out: Array,
    scaled: tuple[Array, float] = (_NOTHING, 0.0),
    weighted: tuple[Array, Array] = (_NOTHING, _NOTHING),
) -> Array:
    """The system's source − A·u, plus the product of each pair. `out` has to be 0 off the free nodes already."""
    _residual(packed, u, scaled, weighted, out)
    return out


def fixed_values(system: System) -> Array:
    """A field that is 0 but at the fixed nodes."""
    kind = system.operator.kind
    field = new_field(kind.size)
    if isinstance(system.boundary_values, np.ndarray) or system.boundary_values:
        np.copyto(field.reshape(kind.shape), system.boundary_values, where=kind == FIXED)
    return field
