"""Loops, branches and variables. A body runs once in Python, and as often as it says at run time."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager

from llvmlite import ir
from numba.core import cgutils

from .values import INT64, Operand, Value, builder, convert


def loop(begin: Operand, end: Operand, step: int = 1) -> Iterator[Value]:
    """As `range`."""
    code, (first, last) = builder(), (convert(bound, INT64) for bound in (begin, end))
    with cgutils.for_range_slice(code, first, last, INT64(step), inc=step > 0) as (index, _):
        yield Value(index)
        latch = code.block
    # Bodies are long enough as they are. Unrolling them would only cost compile time and instruction cache.
    hint = code.module.add_metadata([ir.MetaDataString(code.module, "llvm.loop.unroll.disable")])
    identity = code.module.add_metadata([ir.MetaDataString(code.module, code.module.get_unique_name("loop"))])
    identity.operands = (identity, hint)
    latch.terminator.set_metadata("llvm.loop", identity)


def as_long_as(condition: Callable[[], Value]) -> Iterator[None]:
    """As `while`."""
    code = builder()
    test, body, end = (code.append_basic_block() for _ in range(3))
    code.branch(test)
    code.position_at_end(test)
    code.cbranch(condition().raw, body, end)
    code.position_at_end(body)
    yield
    code.branch(test)
    code.position_at_end(end)


def when(condition: Value) -> AbstractContextManager[object]:
    block: AbstractContextManager[object] = builder().if_then(condition.raw)
    return block


def either(condition: Value) -> Iterator[bool]:
    """Writes the body twice, for True and for False, and runs the one that holds."""
    with builder().if_else(condition.raw) as branches:
        for holds, branch in zip((True, False), branches, strict=True):
            with branch:
                yield holds


class Variable:
    """What a loop or a branch changes. A plain Python name would keep only what the last body gave it."""

    def __init__(self, initial: Value) -> None:
        self._place = cgutils.alloca_once(builder(), initial.type)
        self._type = initial.type
        self.set(initial)

    def get(self) -> Value:
        return Value(builder().load(self._place))

    def set(self, value: Operand) -> None:
        builder().store(convert(value, self._type), self._place)

    def add(self, value: Operand) -> None:
        self.set(self.get() + value)
