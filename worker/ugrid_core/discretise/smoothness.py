"""How smoothly κ varies from node to node."""

import math

import numpy as np

from ..native.cores import thread_count
from ..native.fields import chunks_of, raw, read_field, shared_chunks
from ..native.tracing import FLOAT64, LANES, Row, Value, Variable, kernel, loop
from ..native.tracing.simd import first, highest, larger, smaller, spread, where
from . import Discrete
from .system import FREE
from .traits import sample_of

_JUMP = 30  # a ratio of κ at diagonal neighbours that no smooth field has at one of the few sampled nodes
_FAINT = 1e-6  # a float32 stencil is off by a tenth of this


@kernel
def _sharpest(field: Row, kind: Row, columns: Value, out: Row, threads: Value) -> None:
    for index, begin, end in shared_chunks(columns, kind.size - columns, threads):
        found = Variable(spread(1, FLOAT64))
        for j in loop(begin, end, LANES):
            for step in (1, columns):
                free = ((kind[j - step] & kind[j] & kind[j + step] & FREE) != 0) & first(end - j)
                places: list[tuple[Value, Value | None]] = [(j - step, free), (j, free), (j + step, free)]
                before, here, after = read_field(field, kind.size, places, Value(FLOAT64(1)))
                outer, inner = before * after, here * here
                found.set(where(free, larger(larger(outer, inner) / smaller(outer, inner), found.get()), found.get()))
        out.set_item(index, highest(found.get()))


def sharpest_bend(system: Discrete) -> float:
    """The largest second difference of ln κ along a row or a column, in 2D.

    It counts as infinite where κ differs by axis, where a sample of nodes already shows jumps, and where much of the
    medium, or whatever holds u, is too faint to show beside the rounding of the rest.
    """
    (kappa, other), kind = system.form.conductivity, system.operator.kind
    sample = sample_of(kind)
    if kappa is not other or not kappa.varies or kappa.table is not None or not sample.size:
        return math.inf
    low, high = np.sort(kappa.at(sample), axis=0)
    shares = np.sort(low) / (system.traits.unit * system.scale * min(system.grid.spacing) ** 2)  # of the largest κ
    faint = shares[len(low) // 10] < _FAINT or system.traits.hold < _FAINT * shares.mean()
    if faint or (high > _JUMP * low).any():
        return math.inf
    _sharpest(raw(kappa.values), raw(kind), kind.shape[1], out := np.ones(chunks_of(kind.size)), thread_count())
    return math.log(out.max())
