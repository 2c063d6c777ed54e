"""The small language that the CPU kernels are written in.

A kernel is a Python function that runs once, when it is compiled. Its arguments are then stand-ins, and what it
does with them is written down as LLVM instructions, which Numba optimises, caches and calls. So Python's own
loops, dicts and helpers cost nothing at run time, and a kernel can read like its formula:

    @kernel
    def double(x: Row) -> None:
        for j in loop(0, x.size, LANES):
            x[j] = 2 * x[j]

What must happen at run time is spelled `loop`, `shared_loop`, `when` and `either`.
Plain Numba would leave it to chance whether a loop is vectorised, and takes several times as long to compile
kernels made of many small helpers.
"""

from ..caching import cache_folder
from .arrays import Matrix, Row
from .control import Variable, either, loop, when
from .jit import kernel
from .pool import start_helpers
from .threads import homed_loop, shared_loop
from .values import FLOAT32, FLOAT64, LANES, Operand, Value, add_up, integer

__all__ = [
    "FLOAT32",
    "FLOAT64",
    "LANES",
    "Matrix",
    "Operand",
    "Row",
    "Value",
    "Variable",
    "add_up",
    "cache_folder",
    "either",
    "homed_loop",
    "integer",
    "kernel",
    "loop",
    "shared_loop",
    "start_helpers",
    "when",
]
