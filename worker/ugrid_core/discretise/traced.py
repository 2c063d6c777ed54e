"""The system as a vector kernel sees it: flat arrays, in which a node's neighbours lie at fixed offsets."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..native.cores import thread_count
from ..native.fields import CHUNK, chunks_of, number, raw, read_field, shared_chunks
from ..native.tracing import FLOAT64, LANES, Matrix, Row, Value, Variable, either, loop, when
from ..native.tracing.flow import as_long_as
from ..native.tracing.simd import bits, lane_is, spread, unsigned, where
from .system import FREE, WALL, System, offsets_of

Packed = tuple[Any, ...]  # the arguments of `Traced`, as they are passed to a kernel


def pack(system: System) -> Packed:
    operator = system.operator
    terms, offsets = (*operator.terms, system.source), offsets_of(operator.kind.shape)
    longest = max((len(term.table) for term in operator.conductance if term.table is not None), default=0)
    tables = np.zeros((len(operator.conductance), max(longest, LANES)))
    for table, term in zip(tables, operator.conductance, strict=True):
        if term.table is not None:
            table[: len(term.table)] = term.table * term.factor
    acts = (operator.rim_sink != 0) | (system.rim_source != 0)
    rim = np.append(operator.rim[acts], operator.kind.size + LANES)  # which ends every search
    return (
        raw(operator.kind),
        tuple(offsets.tolist()),
        tuple(raw(term.values) for term in terms),
        np.array([*(term.factor * number(term.values) for term in terms), not operator.symmetric]),
        tables,
        (
            rim,
            rim.searchsorted(CHUNK * np.arange(chunks_of(operator.kind.size))),
            operator.rim_sink[acts],
            system.rim_source[acts],
        ),
        thread_count(),
    )


class Nodes:
    """Sixteen consecutive nodes, of which some are free. Every coefficient is in float64, and is junk at the others."""

    def __init__(self, system: "Traced", j: Value, free: Value, cursor: Variable) -> None:
        self.system, self.j, self.free, self._cursor = system, j, free, cursor

    def _term(self, which: int, offset: Value | int = 0) -> Value:
        system = self.system
        return read_field(system.fields[which], system.size, [(self.j + offset, self.free)], system.numbers[which])[0]

    def _conductance(self, face: int) -> Value:
        system, axis = self.system, face // 2
        found, offset = Variable(spread(0, FLOAT64)), 0 if face % 2 else system.offsets[face]
        for has_table in either(system.fields[axis].size == system.size):
            if has_table:
                entries, table = unsigned(system.fields[axis][self.j + offset]), system.tables[axis]
                for short in either(system.tables.columns == LANES):
                    found.set(table.look_up(entries) if short else table.gather(entries))
            else:
                found.set(self._term(axis, offset))
        return found.get()

    def kind(self, offset: Value | int = 0) -> Value:
        return self.system.kind[self.j + offset]

    def weights(self) -> list[Value]:
        """wₖ for each face."""
        offsets = self.system.offsets
        weights = [Variable(self._conductance(face)) for face in range(len(offsets))]
        with when(self.system.numbers[-1] != 0):
            for face, weight in enumerate(weights):
                weight.add(self._term(len(offsets) // 2 + face))
        return [where(self.kind(offset) == WALL, 0, w.get()) for offset, w in zip(offsets, weights, strict=True)]

    def sink_and_source(self) -> tuple[Value, Value, Value]:
        """The sink apart from the rim, the rim's sink, and the whole source. Call it once."""
        count, (nodes, _, sinks, sources), cursor = len(self.system.fields), self.system.rim, self._cursor
        rim_sink, source = Variable(spread(0, FLOAT64)), Variable(self._term(count - 1))
        for _ in as_long_as(lambda: nodes.item(cursor.get()) < self.j + LANES):
            here = lane_is(nodes.item(cursor.get()) - self.j)
            rim_sink.add(where(here, spread(sinks.item(cursor.get()), FLOAT64), 0))
            source.add(where(here, spread(sources.item(cursor.get()), FLOAT64), 0))
            cursor.add(1)
        return self._term(count - 2), rim_sink.get(), source.get()


class Traced:
    def __init__(
        self,
        kind: Row,
        offsets: tuple[Value, ...],
        fields: tuple[Row, ...],
        numbers: Row,
        tables: Matrix,
        rim: tuple[Row, Row, Row, Row],
        threads: Value,
    ) -> None:
        self.kind, self.size, self.offsets, self.fields = kind, kind.size, offsets, fields
        self.tables, self.rim, self.threads = tables, rim, threads
        self.numbers = [numbers.item(k) for k in range(len(fields) + 1)]

    def chunks(self) -> Iterator[tuple[Value, Iterator[Nodes]]]:
        """Loops over the grid on all threads, with each chunk's number and a loop over its free nodes."""
        for index, begin, end in shared_chunks(0, self.size, self.threads):
            yield index, self._nodes(begin, end, Variable(self.rim[1].item(index)))

    def _nodes(self, begin: Value, end: Value, cursor: Variable) -> Iterator[Nodes]:
        for j in loop(begin, end, LANES):
            free = (self.kind[j] & FREE) != 0
            with when(bits(free) != 0):
                yield Nodes(self, j, free, cursor)
