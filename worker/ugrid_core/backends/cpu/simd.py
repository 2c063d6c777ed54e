"""A vector of 16 lanes as a Numba type, with arithmetic, loads, stores and shuffles.

Kernels written with it read like the formulas, and do not depend on LLVM proving that a loop may be
vectorised. LLVM splits the vectors to whatever width the processor has. Indices are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16
Vec = Any  # in annotations

_INT = ir.IntType(32)
_FUSE = ("contract",)  # allows fused multiply-add, and nothing else of fast-math


class VecType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Vec({dtype})")


@register_model(VecType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: VecType) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), LANES))


_MASK = VecType(types.boolean)


def _lanes(order: Any) -> ir.Constant:
    return ir.Constant(ir.VectorType(_INT, LANES), list(order))


def _widen(context: Any, builder: Any, value: Any, have: Any, want: VecType) -> Any:
    """Converts a number or a vector to the vector type `want`."""
    target = context.get_value_type(want)
    if not isinstance(have, VecType):
        single = builder.insert_element(target(None), context.cast(builder, value, have, want.dtype), _INT(0))
        return builder.shuffle_vector(single, single, _lanes([0] * LANES))
    if have == want:
        return value
    return (builder.fpext if want.dtype == types.float64 else builder.fptrunc)(value, target)


def _common(*kinds: Any) -> VecType:
    """Numbers take the type of the vector beside them; of two vectors, the wider wins."""
    return max((k for k in kinds if isinstance(k, VecType)), key=lambda k: getattr(k.dtype, "bitwidth", 1))


def _call(builder: Any, name: str, result: Any, arguments: list[Any], **flags: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments, **flags)


def _suffix(kind: VecType) -> str:
    return f"v{LANES}f{kind.dtype.bitwidth}"


def _binary(emit: Callable[..., Any], *functions: Any, result: VecType | None = None) -> None:
    """Defines functions of two vectors, or of a vector and a number, as single instructions."""

    def typer(a: Any, b: Any) -> VecType | None:
        return (result or _common(a, b)) if isinstance(a, VecType) or isinstance(b, VecType) else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, pairs = _common(*signature.args), zip(values, signature.args, strict=True)
        return emit(builder, *(_widen(context, builder, value, have, kind) for value, have in pairs))

    for function in functions:
        type_callable(function)(lambda context: typer)
        for pair in ((VecType, VecType), (VecType, types.Number), (types.Number, VecType)):
            lower_builtin(function, *pair)(generate)


def larger(a: Vec, b: Vec) -> Vec:
    """The lane-wise maximum; b where either is NaN. Like all here, it exists only inside kernels."""


def smaller(a: Vec, b: Vec) -> Vec:
    """The lane-wise minimum."""


def _compare(symbol: str) -> Callable[..., Any]:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        integer = isinstance(a.type.element, ir.IntType)
        return (builder.icmp_unsigned if integer else builder.fcmp_ordered)(symbol, a, b)

    return emit


_binary(lambda builder, a, b: builder.fadd(a, b, flags=_FUSE), operator.add, operator.iadd)
_binary(lambda builder, a, b: builder.fsub(a, b, flags=_FUSE), operator.sub, operator.isub)
_binary(lambda builder, a, b: builder.fmul(a, b, flags=_FUSE), operator.mul, operator.imul)
_binary(lambda builder, a, b: builder.fdiv(a, b), operator.truediv)
_binary(lambda builder, a, b: builder.and_(a, b), operator.and_)
_binary(lambda builder, a, b: builder.or_(a, b), operator.or_)
_binary(_compare("=="), operator.eq, result=_MASK)
_binary(_compare("!="), operator.ne, result=_MASK)
_binary(_compare("<"), operator.lt, result=_MASK)
_binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b), larger)
_binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b), smaller)


@intrinsic
def where(_: Any, mask: Any, a: Any, b: Any) -> Any:
    kind = _common(a, b)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        chosen = (_widen(context, builder, values[i], signature.args[i], kind) for i in (1, 2))
        return builder.select(values[0], *chosen)

    return kind(mask, a, b), generate


@intrinsic
def absolute(_: Any, v: Any) -> Any:
    return v(v), lambda c, builder, s, x: _call(builder, f"llvm.fabs.{_suffix(v)}", x[0].type, [x[0]])


@intrinsic
def spread(_: Any, value: Any, like: Any) -> Any:
    """A number or a vector, as a vector of the element type of `like`."""
    kind = VecType(getattr(like, "dtype", like))
    return kind(value, like), lambda context, builder, s, x: _widen(context, builder, x[0], s.args[0], kind)


@intrinsic
def first(_: Any, count: Any) -> Any:
    """The mask of the first `count` lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        limit = _widen(context, builder, values[0], signature.args[0], VecType(types.int32))
        return builder.icmp_signed("<", _lanes(range(LANES)), limit)

    return _MASK(count), generate


@intrinsic
def bits(_: Any, mask: Any) -> Any:
    """A mask as an integer, lane 0 in the lowest bit."""
    return types.uint16(mask), lambda c, builder, s, x: builder.bitcast(x[0], ir.IntType(LANES))


@intrinsic
def total(_: Any, v: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        element = values[0].type.element
        name = f"llvm.vector.reduce.fadd.{_suffix(v)}"
        return _call(builder, name, element, [element(0), values[0]], fastmath=("reassoc",))

    return v.dtype(v), generate


@intrinsic
def highest(_: Any, v: Any) -> Any:
    name = f"llvm.vector.reduce.fmax.{_suffix(v)}"
    return v.dtype(v), lambda c, builder, s, x: _call(builder, name, x[0].type.element, [x[0]])


def _shuffle(order: Any) -> Any:
    """A choice of lanes from the 32 of two vectors."""
    picks = list(order)

    @intrinsic
    def shuffle(_: Any, a: Any, b: Any) -> Any:
        return a(a, a), lambda c, builder, s, x: builder.shuffle_vector(x[0], x[1], _lanes(picks))

    return shuffle


evens = _shuffle(range(0, 2 * LANES, 2))
odds = _shuffle(range(1, 2 * LANES, 2))
zip_low = _shuffle(i // 2 + LANES * (i % 2) for i in range(LANES))
zip_high = _shuffle(i // 2 + LANES * (i % 2) for i in range(LANES, 2 * LANES))
from_west = _shuffle(range(LANES - 1, 2 * LANES - 1))  # (previous, this): each lane's western neighbour
from_east = _shuffle(range(1, LANES + 1))  # (this, next): each lane's eastern neighbour


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """The address of array[i, j] as that of a vector; the three are the first arguments."""
    array = signature.args[0]
    data = context.make_array(array)(context, builder, values[0])
    i, j = (context.cast(builder, values[k], signature.args[k], types.intp) for k in (1, 2))
    offset = builder.add(builder.mul(i, builder.extract_value(data.shape, 1)), j)
    pointer = context.get_value_type(VecType(array.dtype)).as_pointer()
    return builder.bitcast(builder.gep(data.data, [offset]), pointer)


@intrinsic
def load(_: Any, array: Any, i: Any, j: Any) -> Any:
    """array[i, j : j + 16] of a C-ordered matrix."""
    return VecType(array.dtype)(array, i, j), lambda c, builder, s, x: builder.load(_address(c, builder, s, x), align=1)


@intrinsic
def prefetch(_: Any, array: Any, i: Any, j: Any) -> Any:
    """Starts to fetch array[i, j] into the second-level cache. The address need not be valid."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = builder.bitcast(_address(context, builder, signature, values), ir.IntType(8).as_pointer())
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), [address, _INT(0), _INT(2), _INT(1)])

    return types.void(array, i, j), generate


@intrinsic
def store(_: Any, array: Any, i: Any, j: Any, v: Any) -> Any:
    """array[i, j : j + 16] = v."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        value = _widen(context, builder, values[3], signature.args[3], VecType(array.dtype))
        builder.store(value, _address(context, builder, signature, values), align=1)

    return types.void(array, i, j, v), generate


@intrinsic
def store_where(_: Any, array: Any, i: Any, j: Any, v: Any, mask: Any) -> Any:
    """As `store`, touching only the lanes of `mask`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        arguments = [values[3], _address(context, builder, signature, values), _INT(1), values[4]]
        _call(builder, f"llvm.masked.store.{_suffix(v)}.p0", ir.VoidType(), arguments)

    return types.void(array, i, j, VecType(array.dtype), mask), generate


@intrinsic
def load_bytes(_: Any, raw: Any, index: Any, dtype: Any, mask: Any) -> Any:
    """Reads raw bytes as `dtype` from element `index` on, as float64. Lanes outside `mask` are 0, and unread."""
    kind = VecType(dtype.dtype)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = context.get_value_type(kind)
        data = context.make_array(raw)(context, builder, values[0]).data
        element = builder.gep(builder.bitcast(data, vector.element.as_pointer()), [values[1]])
        arguments = [builder.bitcast(element, vector.as_pointer()), _INT(1), values[3], vector(None)]
        loaded = _call(builder, f"llvm.masked.load.{_suffix(kind)}.p0", vector, arguments)
        return _widen(context, builder, loaded, kind, VecType(types.float64))

    return VecType(types.float64)(raw, types.intp, dtype, mask), generate
