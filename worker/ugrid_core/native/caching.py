"""Where compiled kernels are kept.

Numba's own cache watches only the file that defines a kernel, so it would miss a change to a helper in another.
Here a kernel is keyed by every source that it may draw on: this package, the files of its own folder and of the
folders above that, and the discrete system's definition. The cache lives in a folder that the user can write even
when the package is installed read-only.
"""

import hashlib
import logging
import os
import pickle
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import caching
from numba.core.runtime import rtsys

log = logging.getLogger(__name__)

_CORE = Path(__file__).parents[1]


def _digest(sources: Iterable[Path]) -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(sources))).hexdigest()[:16]


@cache
def cache_folder() -> Path:
    digest = _digest(
        [_CORE / "discretise" / "system.py", _CORE / "discretise" / "traced.py", *(_CORE / "native").rglob("*.py")]
    )
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    return Path(os.environ.get("UGRID_CACHE_DIR") or home / "ugrid-solver") / f"cpu-{digest}"


@cache
def _stamp(folder: Path) -> str:
    above = [parent for parent in folder.parents if _CORE in parent.parents]
    return _digest(path for each in (folder, *above) for path in each.glob("*.py"))


def _cache_for(stamp: str) -> type:
    class Locator(caching.UserWideCacheLocator):
        def get_cache_path(self) -> str:
            return str(cache_folder())

        def get_source_stamp(self) -> str:
            return stamp

        get_disambiguator = get_source_stamp

    class Implementation(caching.CompileResultCacheImpl):
        _locator_classes = (Locator,)

    class Cache(caching.FunctionCache):
        _impl_class = Implementation

        def load_overload(self, signature: Any, context: Any) -> Any:
            """Without importing all that Numba could compile, SciPy included, which takes a third of a second."""
            rtsys.initialize(context)
            try:
                with self._guard_against_spurious_io_errors():
                    return self._load_overload(signature, context)
            except (EOFError, pickle.UnpicklingError, ValueError):  # a power cut leaves files empty or cut short
                self.flush()
                return None

        def _index_key(self, signature: Any, codegen: Any) -> Any:
            """Without the function's closure, which differs from process to process."""
            return signature, codegen.magic_tuple()

    return Cache


@cache
def _warn_uncached() -> None:
    log.warning("Cannot write %s, so kernels compile at every start. Set UGRID_CACHE_DIR.", cache_folder())


def cache_on_disk(compiled: Any, source: Callable[..., Any]) -> Any:
    """`source` is the function whose file decides what the kernel depends on."""
    try:
        compiled._cache = _cache_for(_stamp(Path(source.__code__.co_filename).parent))(compiled.py_func)
    except RuntimeError:
        _warn_uncached()
    return compiled
