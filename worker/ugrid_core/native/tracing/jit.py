"""Turns functions into kernels."""

from collections.abc import Callable
from typing import Any

import numba
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ..caching import cache_on_disk
from ..scalar import OPTIONS
from .arrays import Matrix, Row
from .optimise import ShortCompiler
from .values import Scope, Value, builder, writing


def _stand_in(context: Any, kind: Any, raw: Any) -> Any:
    if isinstance(kind, types.BaseTuple):
        return tuple(_stand_in(context, *pair) for pair in zip(kind, cgutils.unpack_tuple(builder(), raw), strict=True))
    if not isinstance(kind, types.Array):
        return Value(raw)
    if kind.layout != "C" or kind.ndim > 2:
        raise TypeError(f"A kernel cannot take an {kind}.")
    array = context.make_array(kind)(context, builder(), raw)
    flat = Row(Value(array.data), Value(array.nitems))
    return flat if kind.ndim == 1 else Matrix(flat, *map(Value, cgutils.unpack_tuple(builder(), array.shape)))


def kernel(function: Callable[..., Value | None]) -> Callable[..., Any]:
    """Compiles `function` for each combination of argument types that it is called with.

    It takes numbers, arrays of one or two dimensions, and tuples of those. It returns nothing, or an integer.
    """

    @intrinsic
    def body(_: Any, arguments: Any) -> Any:
        def generate(context: Any, code: Any, signature: Any, values: Any) -> Any:
            with writing(Scope(code)):
                result = function(*_stand_in(context, arguments, values[0]))
                return context.get_constant(types.int64, 0) if result is None else result.raw

        return types.int64(arguments), generate

    def entry(*arguments: Any) -> Any:
        return body(arguments)

    entry.__name__ = entry.__qualname__ = f"{function.__module__.rpartition('.')[2]}_{function.__name__}"
    entry.__code__ = entry.__code__.replace(co_name=entry.__name__)  # which is what a profile shows
    compiled: Callable[..., Any] = cache_on_disk(numba.njit(**OPTIONS, pipeline_class=ShortCompiler)(entry), function)
    return compiled
