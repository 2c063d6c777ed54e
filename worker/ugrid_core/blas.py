"""Keeps NumPy's and SciPy's BLAS off the cores that the kernels need."""

import sys
from contextlib import AbstractContextManager
from functools import cache
from typing import Any


@cache
def _thread_pools(has_scipy: bool) -> Any:
    """It finds only the libraries that are loaded, and SciPy has a BLAS of its own."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[Any]:
    """More would gain little on our small matrices, and after each call they go on spinning beside the kernels' own."""
    limit: AbstractContextManager[Any] = _thread_pools("scipy.linalg" in sys.modules).limit(limits=1, user_api="blas")
    return limit
