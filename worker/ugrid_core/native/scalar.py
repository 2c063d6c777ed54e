"""Kernels in plain Numba, for work on graphs, which branches at every node and gains nothing from vectors."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from typing import Any, Generic, TypeVar

import numba

from .caching import cache_on_disk
from .cores import most_threads, thread_count

T = TypeVar("T")

# Kernels allocate nothing and raise nothing, and they release the GIL.
OPTIONS = {"_nrt": False, "error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}

_NODES_PER_BAND = 20_000  # fewer are done before another thread has woken
_BYTES_PER_SLAB = 2**20  # likewise


def scalar_kernel(function: Callable[..., T]) -> Callable[..., T]:
    compiled: Callable[..., T] = cache_on_disk(numba.njit(**OPTIONS)(function), function)
    return compiled


def helper(function: Callable[..., T]) -> Callable[..., T]:
    """A function that only kernels call."""
    compiled: Callable[..., T] = numba.njit(**OPTIONS, no_cpython_wrapper=True, forceinline=True)(function)
    return compiled


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(most_threads() - 1, 1), "ugrid-setup")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


class Aside(Generic[T]):
    """Work for another thread. If none has begun by the time that the result is needed, the caller does it."""

    def __init__(self, work: Callable[[], T], worth_it: bool = True) -> None:
        self._work = work
        self._future: Future[T] | None = None
        if worth_it and thread_count() > 1:
            with suppress(RuntimeError):  # the pool takes no more work once the main thread has returned
                self._future = _pool().submit(work)

    def result(self) -> T:
        return self._work() if self._future is None or self._future.cancel() else self._future.result()


def bounds_of_bands(count: int, nodes: int | None = None) -> list[int]:
    """Cuts `count` items, which stand for so many nodes, into a few bands for each thread."""
    bands = max(1, min((count if nodes is None else nodes) // _NODES_PER_BAND, 4 * thread_count(), count))
    return [count * band // bands for band in range(bands + 1)]


def each(work: Callable[..., T], *columns: Iterable[Any]) -> list[T]:
    """As `map`, on all threads."""
    tasks = list(zip(*columns, strict=False))
    left, results = iter(enumerate(tasks)), dict[int, T]()

    def take() -> None:
        for index, arguments in left:
            results[index] = work(*arguments)

    others = [Aside(take) for _ in range(min(len(tasks), thread_count()) - 1)]
    take()
    for other in others:
        other.result()
    return [results[index] for index in range(len(tasks))]


def in_bands(kernel: Callable[..., T], bounds: list[int], *arguments: Any) -> list[T]:
    """Calls `kernel(begin, end, *arguments)` for each band."""
    return each(lambda begin, end: kernel(begin, end, *arguments), bounds, bounds[1:])


def in_slabs(work: Callable[[slice], object], like: Any) -> None:
    """For NumPy's own loops, which use one thread: calls `work` with slices of an array's first axis, on all."""
    count = min(thread_count(), like.nbytes // _BYTES_PER_SLAB)
    if count < 2:
        work(slice(None))
    else:
        each(work, [slice(len(like) * k // count, len(like) * (k + 1) // count) for k in range(count)])
