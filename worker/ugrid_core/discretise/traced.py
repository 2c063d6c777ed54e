"""The system as a vector kernel sees it: flat arrays, in which a node's neighbours lie at fixed offsets."""

from collections.abc import Callable, Iterator, Sequence
from enum import IntEnum
from functools import reduce
from operator import and_
from typing import Any

import numpy as np
from llvmlite import ir

from ugrid_protocol.arrays import Array

from ..native.cores import thread_count
from ..native.fields import CHUNK, NO_BYTES, chunks_of, raw, read_field, shared_chunks
from ..native.tracing import FLOAT64, LANES, Matrix, Row, Value, Variable, either, integer, loop, when
from ..native.tracing.control import as_long_as
from ..native.tracing.simd import bits, lane_is, smaller, spread, unsigned, where
from .system import FREE, WALL, Operator, System, Term, offsets_of

Packed = tuple[Any, ...]  # the arguments of `Traced`, as they are passed to a kernel


class Storage(IntEnum):
    """How the weights are stored. All but ANY have no flow, and are read without a branch."""

    NUMBERS, ARRAYS, SHORT_TABLES, ANY = range(4)


def pack_terms(terms: Sequence[Term], operator: Operator) -> tuple[tuple[Array, ...], Array]:
    """Each term's bytes, and what they are multiplied by. One more number says whether there is any flow."""
    fields = [raw(term.values) if term.varies else NO_BYTES for term in terms]
    numbers = [term.factor if term.varies else term.factor * term.values for term in terms]
    return tuple(fields), np.array([*numbers, not operator.symmetric])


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
        *pack_terms(terms, operator),
        tables,
        (
            rim,
            rim.searchsorted(CHUNK * np.arange(chunks_of(operator.kind.size))),
            operator.rim_sink[acts],
            system.rim_source[acts],
        ),
        thread_count(),
    )


class NodeLanes:
    """Sixteen consecutive nodes, of which some are free. Every coefficient is in float64, and is junk at the others."""

    def __init__(self, system: "Traced", j: Value, free: Value, cursor: Variable, storage: Storage) -> None:
        self.system, self.j, self.free, self._cursor, self._storage = system, j, free, cursor, storage

    def _term(self, which: int, offset: Value | int = 0) -> Value:
        system = self.system
        return read_field(system.fields[which], system.size, [(self.j + offset, self.free)], system.numbers[which])[0]

    def _link(self, face: int, element: ir.Type) -> Value:
        system, axis, storage = self.system, face // 2, self._storage
        field, offset = system.fields[axis], 0 if face % 2 else system.offsets[face]
        if storage is Storage.NUMBERS:
            return spread(system.numbers[axis], element)
        if storage is Storage.ARRAYS:
            return spread(field.view(FLOAT64).load(self.j + offset, self.free) * system.numbers[axis], element)
        if storage is Storage.SHORT_TABLES:
            return system.tables[axis].look_up(unsigned(field[self.j + offset]), element)
        found = Variable(spread(0, FLOAT64))
        for has_table in either(field.size == system.size):
            found.set(
                system.tables[axis].gather(unsigned(field[self.j + offset])) if has_table else self._term(axis, offset)
            )
        with when(system.numbers[-1] != 0):
            found.add(self._term(len(system.offsets) // 2 + face))
        return spread(found.get(), element)

    def kind(self, offset: Value | int = 0) -> Value:
        return self.system.kind[self.j + offset]

    def weight(self, face: int, element: ir.Type = FLOAT64) -> Value:
        return where(self.kind(self.system.offsets[face]) == WALL, 0, self._link(face, element))

    def sink_and_source(self, with_source: bool = True) -> tuple[Value, Value, Value]:
        """The sink apart from the rim, the rim's sink, and the whole source if that is wanted. Call it once."""
        count, (nodes, _, sinks, sources), cursor = len(self.system.fields), self.system.rim, self._cursor
        zero = spread(0, FLOAT64)
        rim_sink, source = Variable(zero), Variable(self._term(count - 1) if with_source else zero)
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

    def _storage(self) -> Value:
        sizes, storage = [field.size for field in self.fields[: len(self.offsets) // 2]], integer(Storage.ANY)
        short = where(self.tables.columns == LANES, self.size, -1)
        for each, size in ((Storage.NUMBERS, 0), (Storage.ARRAYS, 8 * self.size), (Storage.SHORT_TABLES, short)):
            storage = where(reduce(and_, (given == size for given in sizes), self.numbers[-1] == 0), each, storage)
        return storage

    def chunks(self, hot: bool = False) -> Iterator[tuple[Value, Iterator[NodeLanes]]]:
        """Loops over the grid on all threads, with each chunk's number and a loop over its free nodes."""
        for index, _, _ in shared_chunks(0, self.size, self.threads):
            for nodes in self.chunk(index, hot):
                yield index, nodes

    def chunk(
        self, index: Value, hot: bool, before: Callable[[Value], None] = lambda j: None
    ) -> Iterator[Iterator[NodeLanes]]:
        """The loop over one chunk's free nodes. If it is `hot`, its body is written once for each Storage.

        `before` is called for every 16 nodes in turn, whether any is free or not.
        """
        actual = self._storage() if hot else integer(Storage.ANY)
        for storage in Storage if hot else [Storage.ANY]:
            with when(actual == storage):
                yield self._nodes(index, storage, before)

    def _nodes(self, index: Value, storage: Storage, before: Callable[[Value], None]) -> Iterator[NodeLanes]:
        cursor = Variable(self.rim[1].item(index))
        for j in loop(index * CHUNK, smaller((index + 1) * CHUNK, self.size), LANES):
            before(j)
            free = (self.kind[j] & FREE) != 0
            with when(bits(free) != 0):
                yield NodeLanes(self, j, free, cursor, storage)
