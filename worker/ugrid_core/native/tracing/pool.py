"""Helper threads, which join in a piece of work if they get there in time.

OpenMP and Numba's own pools wait for every thread, even one that has not woken yet. On a virtual machine or a busy
one, that wait takes milliseconds, and a small solve has dozens of them. Here the caller offers seats, starts on the
work itself, and afterwards waits only for the helpers that took one.
"""

import ctypes
import os
import sys
import threading
import time
from functools import cache

import numpy as np
from llvmlite import binding, ir
from numba.core import cgutils

from ..cores import most_threads
from .arrays import Row
from .control import Variable, as_long_as, either, loop, when
from .jit import kernel
from .simd import intrinsic, smaller
from .values import INT32, INT64, Value, builder, integer

WORK = ir.FunctionType(ir.VoidType(), [INT64, INT64])  # takes a frame's address and the thread's number

# The board that all threads watch. After these entries, each helper has two: whether it sleeps, and its lock.
_STARTED, _BUSY, _WORK, _FRAME, _SEATS, _DONE, _FIRST_HELPER = range(7)
_HELPERS = most_threads() - 1
_board = np.zeros(_FIRST_HELPER + 2 * _HELPERS, np.int64)
binding.add_symbol("ugrid_board", _board.ctypes.data)

_NANOSECONDS_BEFORE_SLEEP = 700_000  # which spans the Python between two kernels


def _now() -> Value:
    """In nanoseconds."""
    if sys.platform == "win32":
        return intrinsic("GetTickCount64", INT64) * 1_000_000
    moment = Row(Value(cgutils.alloca_once(builder(), INT64, 2)))
    intrinsic("clock_gettime", INT32, INT32(time.CLOCK_MONOTONIC), moment.start.raw)
    return moment.item(0) * 1_000_000_000 + moment.item(1)


def _give_way() -> None:
    intrinsic("SwitchToThread" if sys.platform == "win32" else "sched_yield", INT32)


def _call(work: Value, frame: Value, number: Value) -> None:
    builder().call(builder().inttoptr(work.raw, WORK.as_pointer()), [frame.raw, number.raw])


def _helper(board: Row, index: Value) -> Row:
    return board.since(_FIRST_HELPER + 2 * index)


def run_with_helpers(work: Value, frame: Value, threads: Value) -> None:
    """Calls `work` as thread 0, and offers the other numbers. Work that only thread 0 does must still be complete."""
    module, seats, offered = builder().module, threads - 1, Variable(integer(0))
    board = Row(Value(module.globals.get("ugrid_board") or ir.GlobalVariable(module, INT64, "ugrid_board")))
    with when(seats > 0), when(board.atomic("xchg", _BUSY, 1) == 0):
        offered.set(seats)
        for entry, value in ((_WORK, work), (_FRAME, frame), (_DONE, integer(0))):
            board.set_item(entry, value)
        board.atomic("xchg", _SEATS, seats)
        for index in loop(0, smaller(seats, board.item(_STARTED))):
            with when(_helper(board, index).atomic("xchg", 0, 0) == 1):
                intrinsic("PyThread_release_lock", ir.VoidType(), _helper(board, index).item(1).raw)
    _call(work, frame, integer(0))
    with when(offered.get() > 0):
        taken = seats - board.atomic("xchg", _SEATS, 0)
        for _ in as_long_as(lambda: board.watch(_DONE) < taken):
            _give_way()
        board.atomic("xchg", _BUSY, 0)


@kernel
def _help(board: Row, index: Value) -> None:
    """Never returns, unless `index` is negative."""
    idle_since, own = Variable(_now()), _helper(board, index)

    def lock() -> None:
        """Python's own lock, which needs no GIL. Taking it again sleeps until another thread releases it."""
        intrinsic("PyThread_acquire_lock", INT32, own.item(1).raw, INT32(1))

    with when(index >= 0):
        lock()
    for _ in as_long_as(lambda: index >= 0):
        seat = board.watch(_SEATS)
        with when(seat > 0), when(board.replace(_SEATS, seat, seat - 1)):
            _call(board.item(_WORK), board.item(_FRAME), seat)
            board.atomic("add", _DONE, 1)
            idle_since.set(_now())
        for tired in either(_now() - idle_since.get() > _NANOSECONDS_BEFORE_SLEEP):
            if tired:
                own.atomic("xchg", 0, 1)
                lock()
                idle_since.set(_now())
            else:
                _give_way()


@cache
def start_helpers() -> None:
    """Until this is called, kernels run on the calling thread alone."""
    allocate = ctypes.PYFUNCTYPE(ctypes.c_void_p)(("PyThread_allocate_lock", ctypes.pythonapi))
    _help(_board, -1)  # compiles it on this thread
    for index in range(_HELPERS):
        _board[_FIRST_HELPER + 2 * index + 1] = allocate()
        try:
            threading.Thread(target=_help, args=(_board, index), name="ugrid-helper", daemon=True).start()
        except RuntimeError:  # Python may start no more threads once the main one has returned
            return
        _board[_STARTED] = index + 1


def _forget_helpers() -> None:
    _board.fill(0)
    start_helpers.cache_clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_helpers)
