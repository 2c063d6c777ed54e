"""Runs part of a kernel on several threads.

That part becomes a function of its own. The values that it uses from around it reach it through a frame in memory.
"""

from collections.abc import Iterator

from llvmlite import ir
from numba.core import cgutils

from .arrays import Row
from .flow import Variable, as_long_as
from .pool import WORK, run_with_helpers
from .values import INT64, Scope, Value, builder, writing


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


def shared_loop(count: Value, threads: Value) -> Iterator[tuple[Value, Value]]:
    """Loops from 0 to before `count` on up to `threads` threads, with the thread's number and the index.

    Each thread takes whichever index is next, so a core that is late, or shared with another process, takes fewer.
    """
    code, work = builder(), _Work(builder().module)
    taken = Row(Value(cgutils.alloca_once_value(code, INT64(0))))
    with writing(work):
        index = Variable(taken.atomic("add", 0, 1))
        for _ in as_long_as(lambda: index.get() < count):
            yield Value(work.function.args[1]), index.get()
            index.set(taken.atomic("add", 0, 1))
        work.builder.ret_void()
    frame = code.ptrtoint(cgutils.alloca_once(code, INT64, len(work.captured) + 1), INT64)
    for place, (value, _) in enumerate(work.captured.values()):
        code.store(value.raw, _cell(code, frame, place, value.type))
    run_with_helpers(Value(code.ptrtoint(work.function, INT64)), Value(frame), threads)
