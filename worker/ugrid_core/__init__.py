"""The numerics: UGrid and its fallbacks, in process. Nothing here knows HTTP or Redis."""

import os
from typing import TYPE_CHECKING

# Torch's OpenMP threads spin for up to 20 ms while they wait. With other processes on the cores, that makes a
# small solve many times slower. It reads this when it is loaded, so it must be set before torch is.
if "OMP_WAIT_POLICY" not in os.environ:
    os.environ.setdefault("GOMP_SPINCOUNT", "40000")

from ugrid_protocol import (
    AccuracyWarning,
    ConvectionDiffusion,
    Helmholtz,
    InvalidProblem,
    NotConverged,
    Poisson,
    Result,
)
from ugrid_protocol.moved import forwarding, keep_importable

from .solver import Solver, solve, transport

if TYPE_CHECKING:
    from .inverse.linear import LinearSystem, linear_system

# These need SciPy, which takes longer to import than a solve takes.
__getattr__ = forwarding(__name__, ["ugrid_core.inverse.linear"], ("LinearSystem", "linear_system"))

_TRACING = ("arrays", "flow", "jit", "pool", "simd", "threads", "values")
keep_importable(
    __name__,
    {
        "accuracy": ["iteration.resonance"],
        "backends.cpu.memory": ["native.memory"],
        "backends.cpu.tracing": ["native.tracing"],
        "backends.cpu.tracing.caching": ["native.caching"],
        **{f"backends.cpu.tracing.{name}": [f"native.tracing.{name}"] for name in _TRACING},
        "cache": ["levels.cache"],
        "equations": ["discretise.equations", "discretise.system"],
        "factorise": ["levels.factorise"],
        "floating": ["discretise.floating"],
        "ladder": ["strategies.ladder", "strategies.grid_levels"],
        "messages": ["report.messages"],
        "multigrid": ["levels.multigrid"],
        "solving": ["iteration.solving"],
        "system": ["discretise", "discretise.system"],
        "traits": ["discretise.traits"],
    },
)

__all__ = [
    "AccuracyWarning",
    "ConvectionDiffusion",
    "Helmholtz",
    "InvalidProblem",
    "LinearSystem",
    "NotConverged",
    "Poisson",
    "Result",
    "Solver",
    "linear_system",
    "solve",
    "transport",
]
