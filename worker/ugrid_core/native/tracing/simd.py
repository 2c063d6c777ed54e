"""Functions of vectors."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from .control import Variable, as_long_as
from .values import FLOAT32, INT16, INT32, INT64, LANES, Operand, Value, alike, builder, convert, vector_of


def intrinsic(name: str, result: ir.Type, *arguments: ir.Value, **flags: tuple[str, ...]) -> Value:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder().module, signature, name)
    return Value(builder().call(function, arguments, **flags))


def suffix(kind: ir.VectorType) -> str:
    return f"v{LANES}{kind.element.intrinsic_name}"


def spread(value: Operand, element: ir.Type) -> Value:
    """A number or a vector, as a vector of `element`."""
    return Value(convert(value, vector_of(element)))


def where(mask: Value, a: Operand, b: Operand) -> Value:
    return Value(builder().select(mask.raw, *alike(a, b)))


def larger(a: Value, b: Operand) -> Value:
    """The maximum; b where either is NaN."""
    return where(a > b, a, b)


def smaller(a: Value, b: Operand) -> Value:
    return where(a < b, a, b)


def absolute(v: Value) -> Value:
    return intrinsic(f"llvm.fabs.{suffix(v.type)}", v.type, v.raw)


def first(count: Operand) -> Value:
    """The mask of the first `count` lanes."""
    return Value(vector_of(INT32)(list(range(LANES)))) < count


def lane_is(index: Operand) -> Value:
    """The mask of one lane; of none, if there is no such lane."""
    return Value(vector_of(INT32)(list(range(LANES)))) == index


def bits(mask: Value) -> Value:
    """A mask as an integer: 0 if no lane is set, and −1 if all are."""
    return Value(builder().bitcast(mask.raw, ir.IntType(LANES)))


def set_lanes(mask: Value) -> Iterator[Value]:
    """Loops over the numbers of the lanes that are set."""
    left = Variable(Value(builder().zext(bits(mask).raw, INT64)))
    for _ in as_long_as(lambda: left.get() != 0):
        yield Value(builder().cttz(left.get().raw, ir.IntType(1)(1)))
        left.set(left.get() & (left.get() - 1))


def count_of(mask: Value) -> Value:
    """How many lanes are set."""
    return Value(builder().ctpop(builder().zext(bits(mask).raw, INT64)))


def permuted(table: Value, indices: Value) -> Value:
    """For each lane, the lane of `table` that `indices` names."""
    code, found = builder(), table.type(None)
    for lane in map(INT32, range(LANES)):
        entry = code.extract_element(table.raw, code.extract_element(indices.raw, lane))
        found = code.insert_element(found, entry, lane)
    return Value(found)


def unsigned(v: Value) -> Value:
    """A vector of narrow integers, read without a sign."""
    return Value(builder().zext(v.raw, vector_of(INT32)))


def from_bfloat16(v: Value) -> Value:
    """float32 from bfloat16, which is its upper half, held as 16-bit integers."""
    return Value(builder().bitcast((unsigned(v) << 16).raw, vector_of(FLOAT32)))


def every_other_bfloat16(row: Any) -> Value:
    """As `from_bfloat16`, for elements 0, 2, 4 and so on of a Row. Each is the low half of a 32-bit word."""
    return Value(builder().bitcast((row.view(INT32)[0] << 16).raw, vector_of(FLOAT32)))


def to_bfloat16(v: Value) -> Value:
    """The nearest bfloat16."""
    return spread((Value(builder().bitcast(spread(v, FLOAT32).raw, vector_of(INT32))) + 0x8000) >> 16, INT16)


def total(v: Value) -> Value:
    element = v.type.element
    return intrinsic(f"llvm.vector.reduce.fadd.{suffix(v.type)}", element, element(0), v.raw, fastmath=("reassoc",))


def highest(v: Value) -> Value:
    return intrinsic(f"llvm.vector.reduce.fmax.{suffix(v.type)}", v.type.element, v.raw)


def _shuffle(order: Iterable[int]) -> Callable[[Value, Value], Value]:
    """A choice of lanes from the 32 of two vectors."""
    picks = vector_of(INT32)(list(order))
    return lambda a, b: Value(builder().shuffle_vector(a.raw, b.raw, picks))


evens = _shuffle(range(0, 2 * LANES, 2))
odds = _shuffle(range(1, 2 * LANES, 2))
zip_low = _shuffle(i // 2 + LANES * (i % 2) for i in range(LANES))
zip_high = _shuffle(i // 2 + LANES * (i % 2) for i in range(LANES, 2 * LANES))
from_west = _shuffle(range(LANES - 1, 2 * LANES - 1))  # (previous, this): each lane's western neighbour
from_east = _shuffle(range(1, LANES + 1))  # (this, next): each lane's eastern neighbour
