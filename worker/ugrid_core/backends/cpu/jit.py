"""How kernels are compiled and cached.

Numba's own cache watches only the file that defines a kernel, so it would miss a change to a helper that was
inlined from another. This one is keyed by all kernel sources, and lives in a folder that the user can write
even when the package is installed read-only.
"""

import hashlib
import logging
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba import types
from numba.core import caching
from numba.core.cpu_options import ParallelOptions
from numba.core.types.misc import unliteral

log = logging.getLogger(__name__)

# No reference counts and no checks for division by zero: either would keep values out of registers.
_LEAN = {"_nrt": False, "error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


@cache
def cache_folder() -> Path:
    here = Path(__file__).parent
    kernels = [path for path in sorted(here.glob("*.py")) if b"from .jit import" in path.read_bytes()]
    sources = [here.parent / "constants.py", here / "simd.py", *kernels]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    return Path(os.environ.get("UGRID_CACHE_DIR") or home / "ugrid-solver") / f"cpu-{digest}"


class _Locator(caching.UserWideCacheLocator):
    def get_cache_path(self) -> str:
        return str(cache_folder())

    def get_source_stamp(self) -> str:
        return cache_folder().name


class _Implementation(caching.CompileResultCacheImpl):
    _locator_classes = (_Locator,)


class _Cache(caching.FunctionCache):
    _impl_class = _Implementation


@cache
def _warn_uncached() -> None:
    log.warning("Cannot write %s, so kernels compile at every start. Set UGRID_CACHE_DIR.", cache_folder())


def _helper(function: Callable[..., Any], **options: bool) -> Any:
    """Compiled once for all integer arguments; Numba would compile it again for every constant."""
    compiled = numba.njit(**_LEAN, **options)(function)
    resolve = compiled.get_call_template

    def resolve_widened(arguments: Any, keywords: Any) -> Any:
        widened = (types.intp if isinstance(a, types.Integer) else unliteral(a) for a in arguments)
        return resolve(tuple(widened), keywords)

    compiled.get_call_template = resolve_widened
    return compiled


def inline(function: Callable[..., Any]) -> Any:
    """A helper that becomes part of its callers."""
    return _helper(function, forceinline=True)


def serial(function: Callable[..., Any]) -> Any:
    """The work of one thread."""
    return _helper(function)


def kernel(function: Callable[..., Any]) -> Any:
    """An entry point. It releases the GIL, and its `prange` loop, if it has one, runs on all threads."""
    threaded = "prange" in function.__code__.co_names
    parallel = ParallelOptions(False)
    parallel.enabled = parallel.prange = threaded
    compiled = numba.njit(parallel=parallel, error_model="numpy", nogil=True, no_cfunc_wrapper=True)(function)
    try:
        compiled._cache = _Cache(function)
    except RuntimeError:
        _warn_uncached()
    return compiled
