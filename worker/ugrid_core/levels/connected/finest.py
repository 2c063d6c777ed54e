"""The finest level, from the system."""

from ...discretise.system import FREE, IMAGE, PINNED, System
from ...discretise.traced import Packed, Traced, pack
from ...native.tracing import FLOAT32, Row, add_up, kernel, when
from ...native.tracing.simd import absolute, larger, spread, to_bfloat16, where
from .graphs import GridLevel, close_seams, empty_grid


@kernel
def _fill(packed: Packed, links: tuple[Row, ...], sinks: Row) -> None:
    """The cycle needs weights and sinks of 0 or more. Where the operator has others, it gets the nearest that has."""
    system = Traced(*packed)
    for _, chunk in system.chunks(hot=True):
        for nodes in chunk:
            bulk, drain, _ = (spread(part, FLOAT32) for part in nodes.sink_and_source(with_source=False))
            weights = []
            for face, offset in enumerate(system.offsets):
                weight, unknown = nodes.weight(face, FLOAT32), (nodes.kind(offset) & (FREE | IMAGE)) != 0
                weights.append(where(unknown & nodes.free, larger(weight, 0), 0))
                drain += where(unknown, 0, weight)
            total = add_up(weights)
            drain = larger(drain, 0) + absolute(bulk) + where(nodes.kind() == PINNED, where(total > 0, total, 1), 0)
            sinks[nodes.j] = to_bfloat16(where(nodes.free, drain, 0))
            for face in range(1, len(links), 2):
                links[face][nodes.j] = to_bfloat16(weights[face])
            with when(links[0].address != links[1].address):
                for face in range(0, len(links), 2):
                    links[face][nodes.j + system.offsets[face]] = to_bfloat16(weights[face])


def finest_level(system: System) -> GridLevel:
    operator = system.operator
    level = empty_grid(operator.kind.shape, operator.periodic, operator.symmetric)
    _fill(pack(system), level.links, level.sink)
    close_seams(level)
    return level
