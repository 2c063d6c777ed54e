"""Where compiled kernels are kept.

Numba's own cache watches only the file that defines a kernel, so it would miss a change to a helper in another.
This one is keyed by all of the back end's sources, and lives in a folder that the user can write even when the
package is installed read-only.
"""

import hashlib
import logging
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import caching

log = logging.getLogger(__name__)


@cache
def cache_folder() -> Path:
    backend = Path(__file__).parents[1]
    sources = [backend.parent / "constants.py", *sorted(backend.rglob("*.py"))]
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

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        """Without the function's closure, which differs from process to process."""
        return signature, codegen.magic_tuple()


@cache
def _warn_uncached() -> None:
    log.warning("Cannot write %s, so kernels compile at every start. Set UGRID_CACHE_DIR.", cache_folder())


def cache_on_disk(compiled: Any, function: Callable[..., Any]) -> Any:
    try:
        compiled._cache = _Cache(function)
    except RuntimeError:
        _warn_uncached()
    return compiled
