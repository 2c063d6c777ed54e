"""The CPU back end."""

from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any, Self

import numpy as np

from ugrid_protocol.arrays import Array

from ...discretise.system import System
from ...discretise.traits import Traits
from ...levels.connected import ConnectedLevels
from ...levels.factorise import Factorisation, Finish
from ...models import volume
from ...native import memory
from ...native.cores import thread_count
from ...native.tracing import LANES
from ...stokes.system import StokesSystem
from ..base import Corrector, GeneralIterate, Hierarchy, Level, PlanarIterate, Precision
from . import cycle
from .connected.cycle import ConnectedCycle, CpuLevels
from .connected.iterate import FlatIterate
from .connected.nested import NestedCycles
from .hierarchy import CpuHierarchy, Cycle, learned_smoother
from .iterate import CpuIterate
from .layout import EMPTY, inside, new_vector, slots_inside
from .stokes import CpuStokes


class CpuBackend:
    name = "numba"
    device = "cpu"

    @property
    def threads(self) -> int:
        return thread_count()

    def working(self) -> AbstractContextManager[None]:
        return nullcontext()

    def load(self, system: System) -> PlanarIterate:
        return CpuIterate(system, thread_count())

    def load_general(self, system: System) -> GeneralIterate:
        return FlatIterate(system)

    def host(self) -> Self:
        return self

    def stokes(self, system: StokesSystem) -> CpuStokes:
        return CpuStokes(system)

    def connected(self, levels: ConnectedLevels, on_host: int = 0) -> Hierarchy:
        return CpuLevels(levels)

    def connected_cycle(self, hierarchy: Any, weights: Array) -> Corrector:
        return ConnectedCycle(hierarchy, volume.completed(weights))

    def hierarchy(self, finest: Level, depth: int, upwinded: bool, finish: Finish = Factorisation) -> Hierarchy:
        return CpuHierarchy(finest, depth, upwinded, finish, thread_count())

    def nested_cycles(self, traits: Traits, weights: Array) -> Finish:
        """A `finish` that release 0.2 offered. No strategy uses it."""
        return partial(NestedCycles, traits=traits, weights=weights)

    def learned(self, kernels: list[Array], precision: Precision) -> Any:
        return learned_smoother(kernels, precision)

    def lines(self) -> Any:
        return cycle.with_lines

    def cycle(self, hierarchy: Any, smoother: Any) -> Corrector:
        return Cycle(hierarchy, smoother, thread_count())

    def dense(self, level: Level, v: Array) -> Array:
        stored = (slots_inside(level.stencil[0]) != EMPTY).repeat(2, axis=0).repeat(LANES, axis=1)
        return np.where(stored[: level.shape[0], : level.shape[1]], inside(level.shape, v), v.dtype.type(0))

    def vector(self, level: Level, values: Any) -> Array:
        v = new_vector(level.shape, level.stencil[1].dtype)
        v.fill(0)
        inside(level.shape, v)[...] = np.asarray(values)
        return v

    def recover(self, error: Exception) -> Exception:
        memory.release()
        return error
