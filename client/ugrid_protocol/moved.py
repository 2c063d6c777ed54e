"""Keeps released imports working after their code has moved."""

import sys
from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def forwarding(module: str, homes: Sequence[str], only: Sequence[str] = ()) -> Callable[[str], Any]:
    """A `__getattr__` for a module, which finds the names that it lacks, or `only` some, in other modules."""

    def find(name: str) -> Any:
        for home in () if name.startswith("__") or (only and name not in only) else homes:
            if name in (names := vars(import_module(home))):
                return names[name]
        raise AttributeError(f"module '{module}' has no attribute '{name}'")

    return find


class _Finder(MetaPathFinder, Loader):
    def __init__(self, homes: Mapping[str, Sequence[str]]) -> None:
        self.homes = homes

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        is_package = any(other.startswith(f"{name}.") for other in self.homes)
        return ModuleSpec(name, self, is_package=is_package) if name in self.homes else None

    def exec_module(self, module: ModuleType) -> None:
        for home in reversed(self.homes[module.__name__]):
            vars(module).update({k: v for k, v in vars(import_module(home)).items() if not k.startswith("__")})


def keep_importable(package: str, homes: Mapping[str, Sequence[str]]) -> None:
    """Each module of `package` that `homes` names is gone, and stands for the modules that took over its names."""
    full = {f"{package}.{old}": [f"{package}.{home}" for home in new] for old, new in homes.items()}
    sys.meta_path.append(_Finder(full))
