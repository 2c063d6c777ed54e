"""The cycle below the finest level, as one kernel.

The K-cycle visits small levels hundreds of times, but in an order that is known beforehand. So cycle.py writes its
steps down once, as rows of integers, and this kernel carries them out.
"""

from collections.abc import Callable, Iterator

from ....native.tracing import (
    FLOAT32,
    FLOAT64,
    LANES,
    Matrix,
    Row,
    Value,
    Variable,
    either,
    homed_loop,
    kernel,
    loop,
    when,
)
from ....native.tracing.arrays import row_at
from ....native.tracing.simd import from_bfloat16, larger, smaller, spread, total, where
from ....native.tracing.values import INT16, INT32, INT64
from ...constants import DEPENDENT, LONGEST_STEP

# A step: what to do, on which level and which of its slices, the number of its weight, and the addresses of vectors.
WHAT, LEVEL, BEGIN, END, FACTOR, FIRST_VECTOR, STEP_SIZE = 0, 1, 2, 3, 4, 5, 9
START, RELAX, RESIDUAL, RESTRICT, CORRECT, HAND_UP, FIRST_STEP, SECOND_STEP, EXACT = range(9)

SLICES_PER_TASK, _TASKS_PER_THREAD = 64, 2
SUMS = 4


class _Step:
    """`level` holds the addresses of a Sliced's arrays, in the order in which they are taken here."""

    def __init__(self, step: Row, level: Row, factors: Row, threads: Value) -> None:
        kinds = (INT64, INT32, INT16, INT32, FLOAT32, FLOAT32, INT64, INT32, INT32)
        arrays = [row_at(level.item(k), kind) for k, kind in enumerate(kinds)]
        self.link_rows, self.to, self.weights, self.runs, self.sink, self.inverse = arrays[:6]
        self.member_rows, self.members, self.parent = arrays[6:]
        self.vectors = [row_at(step.item(k), FLOAT32) for k in range(FIRST_VECTOR, STEP_SIZE)]
        self.begin, self.end, self.factor = step.item(BEGIN), step.item(END), factors.item(step.item(FACTOR))
        self.count = (self.end - self.begin + (SLICES_PER_TASK - 1)) // SLICES_PER_TASK
        self.threads = smaller(threads, self.count // _TASKS_PER_THREAD)

    def tasks(self) -> Iterator[tuple[Value, Iterator[Value]]]:
        """Loops over runs of slices on all threads, with each run's number and a loop over its slices' first nodes."""
        for index in homed_loop(self.count, self.threads):
            first = self.begin + index * SLICES_PER_TASK
            yield index, loop(first * LANES, smaller(first + SLICES_PER_TASK, self.end) * LANES, LANES)

    def slices(self) -> Iterator[Value]:
        for _, nodes in self.tasks():
            yield from nodes

    def product(self, x: Row, j: Value) -> Value:
        """A slice of A·x."""
        here = x[j]
        found = Variable(self.sink[j] * here)
        for row in loop(self.link_rows.item(j >> 4), self.link_rows.item((j >> 4) + 1)):
            for in_order in either(self.runs.item(row) >= 0):  # as where the medium is smooth; it spares the gather
                others = x[self.runs.item(row)] if in_order else x.listed(self.to.since(row * LANES))
                found.add(from_bfloat16(self.weights[row * LANES]) * (here - others))
        return found.get()

    def summed(self, sums: Matrix, terms: Callable[[Value], list[tuple[Value, Value]]]) -> list[Value]:
        """The sums over all nodes of the products that `terms` gives for a slice."""
        for index, nodes in self.tasks():
            running = [Variable(spread(0, FLOAT64)) for _ in range(SUMS)]
            for j in nodes:
                for each, (one, other) in zip(running, terms(j), strict=False):
                    each.add(spread(one, FLOAT64) * spread(other, FLOAT64))
            for k, each in enumerate(running):
                sums[index].set_item(k, total(each.get()))
        totals = [Variable(Value(FLOAT64(0))) for _ in range(SUMS)]
        for index in loop(0, self.count):
            for k, each in enumerate(totals):
                each.add(sums[index].item(k))
        return [each.get() for each in totals]


def _first_step(step: _Step, sums: Matrix, kept: Row, symmetric: Value) -> None:
    """v = A·e; r −= α·v, with the α that leaves the least energy, or with flow the least residual."""
    r, e, v, *_ = step.vectors

    def terms(j: Value) -> list[tuple[Value, Value]]:
        v[j] = product = step.product(e, j)
        test = where(symmetric, e[j], product)
        return [(test, product), (test, r[j])]

    curvature, pull, *_ = step.summed(sums, terms)
    length = where(curvature > 0, smaller(larger(pull / curvature, 0), LONGEST_STEP), 1)
    kept.set_item(0, curvature)
    kept.set_item(1, length)
    for j in step.slices():
        r[j] -= length * v[j]


def _second_step(step: _Step, sums: Matrix, kept: Row, symmetric: Value) -> None:
    """e = the best combination of e and the second correction, by the same measure."""
    r, e, v, second = step.vectors

    def terms(j: Value) -> list[tuple[Value, Value]]:
        product = step.product(second, j)
        test = where(symmetric, second[j], product)
        return [(test, product), (test, v[j]), (test, r[j])]

    (own, shared, pull, _), curvature = step.summed(sums, terms), kept.item(0)
    overlap = where(curvature > 0, shared / curvature, 0)
    new = own - overlap * shared
    length = where(new > DEPENDENT * own, pull / new, 0)
    first_length = kept.item(1) - length * overlap
    for j in step.slices():
        e[j] = first_length * e[j] + length * second[j]


@kernel
def run(
    program: Matrix,
    levels: Matrix,
    factors: Row,
    inverse: Matrix,
    sums: Matrix,
    kept: Matrix,
    symmetric: Value,
    threads: Value,
) -> None:
    """`kept` has a row for each level, for what its first Krylov step leaves to its second."""
    for index in loop(0, program.rows):
        what, depth = program[index].item(WHAT), program[index].item(LEVEL)
        step = _Step(program[index], levels[depth], factors, threads)
        r, e, t, *_ = step.vectors
        with when(what == START):  # the first colour, from e = 0; `t` stands for where that colour ends
            for j in step.slices():
                e[j] = where(j < t.address, step.factor * step.inverse[j] * r[j], 0)
        with when(what == RELAX):  # if there is a `t`, it receives the residual that this leaves
            for j in step.slices():
                left = r[j] - step.product(e, j)
                e[j] += step.factor * step.inverse[j] * left
                with when(t.address != 0):
                    t[j] = (1 - step.factor) * left
        with when(what == RESIDUAL):
            for j in step.slices():
                t[j] = r[j] - step.product(e, j)
        with when(what == RESTRICT):  # r = the sums of the finer level's t
            for j in step.slices():
                found = Variable(spread(0, FLOAT32))
                for k in loop(step.member_rows.item(j >> 4), step.member_rows.item((j >> 4) + 1)):
                    found.add(t.listed(step.members.since(k * LANES)))
                r[j] = found.get()
        with when(what == CORRECT):  # the finer level's t += this one's e; the slices are the finer level's
            for j in step.slices():
                t[j] += step.factor * e.listed(step.parent.since(j))
        with when(what == HAND_UP):  # the same for the parts of a grid, whose t is replaced
            for j in step.slices():
                t[j] = e.listed(step.parent.since(j))
        with when(what == FIRST_STEP):
            _first_step(step, sums, kept[depth], symmetric != 0)
        with when(what == SECOND_STEP):
            _second_step(step, sums, kept[depth], symmetric != 0)
        with when(what == EXACT):
            for j in loop(0, inverse.rows, LANES):
                found = Variable(spread(0, FLOAT64))
                for k in loop(0, inverse.rows):
                    found.add(inverse[k][j] * r.item(k))
                e[j] = found.get()
