"""Numbers and vectors of 16 lanes, whose arithmetic writes instructions.

LLVM splits the vectors to whatever width the processor has.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import reduce
from typing import Any, TypeAlias

from llvmlite import ir

LANES = 16
INT8, INT16, INT32, INT64 = map(ir.IntType, (8, 16, 32, 64))
FLOAT32, FLOAT64 = ir.FloatType(), ir.DoubleType()

Operand: TypeAlias = "Value | float"


class Scope:
    """The function that is being written."""

    def __init__(self, builder: ir.IRBuilder) -> None:
        self.builder = builder

    def capture(self, value: "Value") -> ir.Value:
        """A value of the enclosing function, as this one sees it."""
        raise TypeError("A value was used outside the code that computed it.")


_scopes: list[Scope] = []  # Numba compiles one function at a time


@contextmanager
def writing(scope: Scope) -> Iterator[None]:
    depth = len(_scopes)
    _scopes.append(scope)
    try:
        yield
    finally:
        del _scopes[depth:]


def builder() -> ir.IRBuilder:
    return _scopes[-1].builder


def vector_of(element: ir.Type) -> ir.VectorType:
    return ir.VectorType(element, LANES)


def element_of(kind: ir.Type) -> ir.Type:
    return kind.element if isinstance(kind, ir.VectorType) else kind


def _rank(kind: ir.Type) -> tuple[bool, int]:
    """A number takes the type of a vector beside it. Otherwise floats win, and then the wider."""
    element = element_of(kind)
    return element is not kind, element.width if isinstance(element, ir.IntType) else 100 + (element == FLOAT64)


def convert(x: Operand, kind: ir.Type) -> ir.Value:
    element = element_of(kind)
    if not isinstance(x, Value):
        return ir.Constant(kind, x if element is kind else [x] * LANES)
    if x.type == kind:
        return x.raw
    if element is not kind and not isinstance(x.type, ir.VectorType):
        single = builder().insert_element(kind(None), convert(x, element), INT32(0))
        return builder().shuffle_vector(single, single, vector_of(INT32)(None))
    if isinstance(element, ir.IntType):
        return (builder().sext if element.width > element_of(x.type).width else builder().trunc)(x.raw, kind)
    return (builder().fpext if element == FLOAT64 else builder().fptrunc)(x.raw, kind)


def alike(*operands: Operand) -> list[ir.Value]:
    """The operands, converted to one type."""
    kind = max((x.type for x in operands if isinstance(x, Value)), key=_rank)
    return [convert(x, kind) for x in operands]


def _is_integer(raw: ir.Value) -> bool:
    return isinstance(element_of(raw.type), ir.IntType)


def _arithmetic(name: str) -> Callable[[Operand, Operand], "Value"]:
    def apply(a: Operand, b: Operand) -> "Value":
        x, y = alike(a, b)
        if _is_integer(x):
            return Value(getattr(builder(), name)(x, y))
        # This allows fused multiply-add, and nothing else of fast-math.
        return Value(getattr(builder(), f"f{name}")(x, y, flags=("contract",)))

    return apply


def _comparison(symbol: str) -> Any:
    def compare(a: Operand, b: Operand) -> "Value":
        x, y = alike(a, b)
        return Value((builder().icmp_signed if _is_integer(x) else builder().fcmp_ordered)(symbol, x, y))

    return compare


_add, _subtract, _multiply, _divide = map(_arithmetic, ("add", "sub", "mul", "div"))


class Value:
    """A number or a vector that is known only at run time. A comparison with NaN is false, even !=."""

    def __init__(self, raw: ir.Value) -> None:
        self.type, self._raw, self._scope = raw.type, raw, _scopes[-1]

    @property
    def raw(self) -> ir.Value:
        return self._raw if self._scope is _scopes[-1] else _scopes[-1].capture(self)

    def __bool__(self) -> bool:
        raise TypeError("This is known only at run time. Use `when`, `either` or `where`.")

    def __add__(self, other: Operand) -> "Value":
        """Adding the integer 0, as `sum` does, writes nothing."""
        return self if isinstance(other, int) and not other else _add(self, other)

    def __rsub__(self, other: Operand) -> "Value":
        return _subtract(other, self)

    def __rtruediv__(self, other: Operand) -> "Value":
        return _divide(other, self)

    def __neg__(self) -> "Value":
        return 0 - self

    def __invert__(self) -> "Value":
        return Value(builder().not_(self.raw))

    def __rfloordiv__(self, other: Operand) -> "Value":
        return _arithmetic("udiv")(other, self)

    __radd__, __sub__, __truediv__ = __add__, _subtract, _divide
    __mul__ = __rmul__ = _multiply
    __and__, __or__, __rshift__ = _arithmetic("and_"), _arithmetic("or_"), _arithmetic("ashr")
    __lshift__ = _arithmetic("shl")
    __floordiv__, __mod__ = _arithmetic("udiv"), _arithmetic("urem")  # of numbers that are not negative
    __eq__, __ne__ = _comparison("=="), _comparison("!=")
    __lt__, __le__, __gt__, __ge__ = _comparison("<"), _comparison("<="), _comparison(">"), _comparison(">=")


def integer(number: int) -> Value:
    return Value(INT64(number))


def add_up(terms: Iterable[Value]) -> Value:
    return reduce(_add, terms)
