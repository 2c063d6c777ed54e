"""Runs part of a kernel on several threads.

That part becomes a function of its own. The values that it uses from around it reach it through a frame in memory.
"""

from collections.abc import Iterator

from llvmlite import ir
from numba.core import cgutils

from .arrays import Row
from .control import Variable, as_long_as, loop
from .pool import WORK, run_with_helpers
from .simd import larger, smaller
from .values import INT64, Scope, Value, builder, writing

_MOST_HOMES, _LINE = 64, 8  # each counter has a cache line to itself


def _cell(code: ir.IRBuilder, frame: ir.Value, index: int, kind: ir.Type) -> ir.Value:
    return code.inttoptr(code.add(frame, INT64(8 * index)), kind.as_pointer())


class _Work(Scope):
    def __init__(self, module: ir.Module) -> None:
        self.function = ir.Function(module, WORK, module.get_unique_name("work"))
        self.function.linkage = "internal"
        self.function.attributes.add("noinline")
        super().__init__(ir.IRBuilder(self.function.append_basic_block()))
        self.builder.branch(body := self.function.append_basic_block())
        self.builder.position_at_end(body)
        self.captured: dict[int, tuple[Value, ir.Value]] = {}

    def capture(self, value: Value) -> ir.Value:
        if isinstance(value.type, ir.VectorType):
            raise TypeError("Only numbers and arrays reach other threads; make vectors inside.")
        if id(value) not in self.captured:
            with self.builder.goto_entry_block():
                cell = _cell(self.builder, self.function.args[0], len(self.captured), value.type)
                self.captured[id(value)] = value, self.builder.load(cell)
        return self.captured[id(value)][1]


def _on_threads(threads: Value) -> Iterator[Value]:
    """Runs its body on up to `threads` threads, with the thread's number. Only thread 0 is sure to come."""
    code, work = builder(), _Work(builder().module)
    with writing(work):
        yield Value(work.function.args[1])
        work.builder.ret_void()
    frame = code.ptrtoint(cgutils.alloca_once(code, INT64, len(work.captured) + 1), INT64)
    for place, (value, _) in enumerate(work.captured.values()):
        code.store(value.raw, _cell(code, frame, place, value.type))
    run_with_helpers(Value(code.ptrtoint(work.function, INT64)), Value(frame), threads)


def _taking(counter: Row, end: Value) -> Iterator[Value]:
    index = Variable(counter.atomic("add", 0, 1))
    for _ in as_long_as(lambda: index.get() < end):
        yield index.get()
        index.set(counter.atomic("add", 0, 1))


def shared_loop(count: Value, threads: Value) -> Iterator[tuple[Value, Value]]:
    """Loops from 0 to before `count` on up to `threads` threads, with the thread's number and the index.

    Each thread takes whichever index is next, so a core that is late, or shared with another process, takes fewer.
    """
    taken = Row(Value(cgutils.alloca_once_value(builder(), INT64(0))))
    for thread in _on_threads(threads):
        for index in _taking(taken, count):
            yield thread, index


def homed_loop(count: Value, threads: Value) -> Iterator[Value]:
    """As `shared_loop`, but each thread starts on a range of its own, and helps with the others' only after that.

    From one such loop to the next, a thread then finds its part of the arrays in its own core's cache.
    """
    threads = larger(smaller(smaller(threads, count), _MOST_HOMES), 1)
    taken = Row(Value(cgutils.alloca_once(builder(), INT64, _MOST_HOMES * _LINE)))
    for home in loop(0, threads):
        taken.set_item(home * _LINE, count * home // threads)
    for thread in _on_threads(threads):
        for turn in loop(thread, thread + threads):
            home = turn % threads
            yield from _taking(taken.since(home * _LINE), count * (home + 1) // threads)
