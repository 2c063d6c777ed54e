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
    InputWarning,
    InvalidProblem,
    NotConverged,
    Poisson,
    Result,
    Stokes,
)
from ugrid_protocol.errors import missing_extra
from ugrid_protocol.moved import forwarding, keep_importable

try:
    from .compiling import announce_compiling
    from .repeated import PreparedProblem
    from .solver import Solver, permeability, solve, transport
except ModuleNotFoundError as error:
    raise missing_extra((error.name or "").partition(".")[0], "cpu", "Solving in process") from error

if TYPE_CHECKING:
    from .inverse.linear import LinearSystem, linear_system

announce_compiling()

# These need SciPy, which takes longer to import than a solve takes.
__getattr__ = forwarding(__name__, ["ugrid_core.inverse.linear"], ("LinearSystem", "linear_system"))

_TRACING = ("arrays", "jit", "pool", "simd", "threads", "values")
_CONNECTED = ("", ".cycle", ".iterate", ".nested", ".program", ".sweeps", ".update")
keep_importable(
    __name__,
    {
        "accuracy": ["prepared.resonance"],
        **{f"backends.cpu.lattice{name}": [f"backends.cpu.connected{name}"] for name in _CONNECTED},
        "backends.cpu.convolve": ["models.convolve"],
        "backends.cpu.memory": ["native.memory"],
        "backends.cpu.tracing": ["native.tracing"],
        "backends.cpu.tracing.caching": ["native.caching"],
        "backends.cpu.tracing.flow": ["native.tracing.control"],
        **{f"backends.cpu.tracing.{name}": [f"native.tracing.{name}"] for name in _TRACING},
        "cache": ["levels.cache"],
        "discretise.floating": ["discretise.closed"],
        "discretise.smoothness": ["discretise.traits"],
        "equations": ["discretise.equations", "discretise.system"],
        "factorise": ["levels.factorise"],
        "floating": ["discretise.closed"],
        "inverse.kept": ["inverse.sources"],
        "iteration.balance": ["iteration.criteria.flows"],
        "iteration.goal": ["iteration.released", "iteration.state", "iteration.criteria.error"],
        "iteration.resonance": ["prepared.resonance"],
        "iteration.run": ["iteration.released", "iteration.state"],
        "iteration.solving": ["prepared.solve"],
        "iteration.transport": ["discretise.conduction"],
        "iteration.traps": ["prepared.traps"],
        "ladder": ["strategies.ladder", "strategies.grid_levels"],
        "messages": ["report.messages"],
        "multigrid": ["levels.multigrid"],
        "native.tracing.flow": ["native.tracing.control"],
        "report.verdict": ["iteration.rule"],
        "solving": ["prepared.solve"],
        "strategies.graded": ["strategies.connected"],
        "strategies.hybrid": ["strategies.connected"],
        "system": ["discretise", "discretise.system"],
        "traits": ["discretise.traits"],
    },
)

__all__ = [
    "AccuracyWarning",
    "ConvectionDiffusion",
    "Helmholtz",
    "InputWarning",
    "InvalidProblem",
    "LinearSystem",
    "NotConverged",
    "Poisson",
    "PreparedProblem",
    "Result",
    "Solver",
    "Stokes",
    "linear_system",
    "permeability",
    "solve",
    "transport",
]
