"""Runs part of a kernel on Numba's threads.

That part becomes a function of its own. The values that it uses from around it reach it through a frame in memory.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numba
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.core.ccallback import CFunc
from numba.core.cpu_options import ParallelOptions
from numba.extending import intrinsic

from .caching import cache_on_disk
from .flow import Variable, either
from .values import INT64, Scope, Value, builder, writing

_POOL = "ugrid_run_on_threads"
_WORK = ir.FunctionType(ir.VoidType(), [INT64, INT64])  # takes the frame's address and the thread's number


@intrinsic
def _call(_: Any, work: Any, frame: Any, thread: Any) -> Any:
    def generate(context: Any, code: Any, signature: Any, values: Any) -> None:
        code.call(code.inttoptr(values[0], _WORK.as_pointer()), values[1:])

    return types.void(types.int64, types.int64, types.int64), generate


def _run_on_threads(work: int, frame: int, threads: int) -> None:
    for thread in numba.prange(threads):
        _call(work, frame, thread)


@cache
def load_pool() -> CFunc:
    """Parallel loops are slow to compile, so all kernels call this one."""
    numba.get_num_threads()  # starts them
    parallel = ParallelOptions(False)
    parallel.enabled = parallel.prange = True
    pool = CFunc(_run_on_threads, ((types.int64,) * 3, types.void), {}, {"parallel": parallel})
    cache_on_disk(pool, _run_on_threads).compile()
    binding.add_symbol(_POOL, pool.address)
    return pool


def _cell(code: ir.IRBuilder, frame: ir.Value, index: int, kind: ir.Type) -> ir.Value:
    return code.inttoptr(code.add(frame, INT64(8 * index)), kind.as_pointer())


class _Work(Scope):
    def __init__(self, module: ir.Module) -> None:
        self.function = ir.Function(module, _WORK, module.get_unique_name("work"))
        self.function.linkage = "internal"
        self.function.attributes.add("noinline")
        super().__init__(ir.IRBuilder(self.function.append_basic_block()))
        self.builder.branch(body := self.function.append_basic_block())
        self.builder.position_at_end(body)
        self.captured: dict[int, tuple[Value, ir.Value]] = {}

    def capture(self, value: Value) -> ir.Value:
        if isinstance(value.type, ir.VectorType):
            raise TypeError("Only numbers and arrays reach a team's threads; make vectors inside.")
        if id(value) not in self.captured:
            with self.builder.goto_entry_block():
                cell = _cell(self.builder, self.function.args[0], len(self.captured), value.type)
                self.captured[id(value)] = value, self.builder.load(cell)
        return self.captured[id(value)][1]


@dataclass(frozen=True, eq=False)
class Member:
    number: Value
    _next: Value  # the address of the first task that nobody has taken

    def tasks(self, count: Value) -> Iterator[Value]:
        """Loops over this thread's share: the task with its own number, and then whichever is next.

        A core that wakes late, or is shared with another process, so takes fewer.
        """
        code, task = builder(), Variable(self.number)
        test, body, end = (code.append_basic_block() for _ in range(3))
        code.branch(test)
        code.position_at_end(test)
        code.cbranch((task.get() < count).raw, body, end)
        code.position_at_end(body)
        yield task.get()
        task.set(Value(code.atomic_rmw("add", self._next.raw, INT64(1), "monotonic")))
        code.branch(test)
        code.position_at_end(end)


def team(threads: Value) -> Iterator[Member]:
    """Runs the body once on each of `threads` threads, and waits for them all."""
    code, work = builder(), _Work(builder().module)
    counter = Value(cgutils.alloca_once_value(code, threads.raw))
    with writing(work):
        yield Member(Value(work.function.args[1]), counter)
        work.builder.ret_void()
    frame = code.ptrtoint(cgutils.alloca_once(code, INT64, len(work.captured) + 1), INT64)
    for index, (value, _) in enumerate(work.captured.values()):
        code.store(value.raw, _cell(code, frame, index, value.type))
    pool = cgutils.get_or_insert_function(code.module, ir.FunctionType(ir.VoidType(), [INT64] * 3), _POOL)
    for alone in either(threads == 1):
        if alone:
            code.call(work.function, [frame, INT64(0)])
        else:
            code.call(pool, [code.ptrtoint(work.function, INT64), frame, threads.raw])
