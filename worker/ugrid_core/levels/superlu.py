"""SuperLU, in this process or in a child.

A factorisation can take minutes, and nothing can interrupt it. In a child it can be killed, and if it runs out of
memory, only the child dies. The child runs this file as a script, so the file imports nothing of the package.
"""

import contextlib
import os
import select
import signal
import subprocess
import sys
import threading
import time
import weakref
from collections.abc import Callable
from typing import IO, Any

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

_SINGULAR = -1


def factorise(matrix: csc_array) -> Any:
    # A symmetric ordering halves the fill, but only while pivots can stay on the diagonal.
    strong = (np.abs(matrix.diagonal()) >= 0.44 * abs(matrix).sum(axis=1)).all()
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 1e-4} if strong else {}
    return splu(matrix, **options, options={"SymmetricMode": bool(strong)})


def _send(pipe: IO[bytes], values: Any, dtype: Any) -> None:
    pipe.write(np.ascontiguousarray(values, dtype).data)
    pipe.flush()


def _receive(pipe: IO[bytes], count: int, dtype: Any) -> Any:
    data = pipe.read(size := count * np.dtype(dtype).itemsize)
    if len(data) < size:
        raise BrokenPipeError
    return np.frombuffer(data, dtype)


def _end(child: subprocess.Popen[bytes]) -> None:
    child.kill()
    child.communicate()


class InChild:
    """As what `factorise` returns. `look_up` is called while the child works, and may raise."""

    def __init__(self, matrix: csc_array, look_up: Callable[[], None]) -> None:
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        command = [sys.executable, "-P", __file__]
        self.child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment)
        end, self.size, self.look_up = weakref.finalize(self, _end, self.child), matrix.shape[0], look_up
        parts = (
            ([self.size, matrix.nnz], np.int64),
            (matrix.indptr, np.int32),
            (matrix.indices, np.int32),
            (matrix.data, float),
        )
        try:
            self.nnz = int(self._ask(parts, 1, np.int64)[0])
            if self.nnz == _SINGULAR:
                raise RuntimeError("singular")
        except BaseException:
            end()
            raise

    def _ask(self, parts: Any, count: int, dtype: Any) -> Any:
        assert self.child.stdin and self.child.stdout
        try:
            for values, kind in parts:
                _send(self.child.stdin, values, kind)
            while count == 1 and not select.select([self.child.stdout], [], [], 0.05)[0]:
                self.look_up()
            return _receive(self.child.stdout, count, dtype)
        except BrokenPipeError:
            raise MemoryError("The factorisation's process ended.") from None

    def solve(self, b: Any) -> Any:
        return self._ask([(b, float)], self.size, float)


def _serve(requests: IO[bytes], answers: IO[bytes]) -> None:
    def leave_with(parent: int) -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(0)

    threading.Thread(target=leave_with, args=(os.getppid(),), daemon=True).start()
    size, entries = _receive(requests, 2, np.int64)
    starts, rows = _receive(requests, size + 1, np.int32), _receive(requests, entries, np.int32)
    try:
        factors = factorise(csc_array((_receive(requests, entries, float), rows, starts), (size, size), copy=True))
    except RuntimeError as error:
        return _send(answers, [_SINGULAR] * ("singular" in str(error)), np.int64)
    _send(answers, [factors.nnz], np.int64)
    while True:
        _send(answers, factors.solve(_receive(requests, size, float)), float)


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent finishes its job first
    with contextlib.suppress(BrokenPipeError):
        _serve(sys.stdin.buffer, sys.stdout.buffer)
