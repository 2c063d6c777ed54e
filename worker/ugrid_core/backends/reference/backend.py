"""The torch back end."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import torch
from torch import Tensor

from ugrid_protocol.arrays import Array

from ...discretise.system import System
from ...discretise.traits import Traits
from ...levels.connected import ConnectedLevels
from ...levels.factorise import Factorisation, Finish
from ...levels.multigrid import Exact, Levels, Smoother, cycle
from ...models import volume
from ...stokes.system import StokesSystem
from ..base import Backend, Corrector, DeviceLost, Level, Precision
from ..constants import SMALL_LEVEL
from ..cpu import CpuBackend
from ..cpu.connected.nested import NestedCycles
from .connected import Connected, Links
from .exact import LARGEST_DENSE, DenseInverse, HostFactors
from .grids import Grid
from .iterate import TorchIterate
from .levels import coarse_stencil, interpolation_weights
from .smoothers import Learned, Lines
from .stencils import transpose
from .stokes import TorchStokes


@contextmanager
def without_tf32() -> Iterator[None]:
    switches: list[Any] = [torch.backends.cuda.matmul, torch.backends.cudnn.conv]  # type: ignore[attr-defined]
    before = [switch.fp32_precision for switch in switches]
    try:
        for switch in switches:
            switch.fp32_precision = "ieee"
        yield
    finally:
        for switch, precision in zip(switches, before, strict=True):
            switch.fp32_precision = precision


class TorchBackend:
    name = "torch"

    def __init__(self, device: str = "cpu") -> None:
        self.device = device

    @contextmanager
    def working(self) -> Iterator[None]:
        """Triton launches on the thread's current device, wherever its tensors are.

        TF32 keeps ten bits of each factor in a product or a convolution, which is too few for a cycle.
        """
        if not self.device.startswith("cuda"):
            yield
            return
        with torch.cuda.device(self.device), without_tf32():
            yield

    def host(self) -> Backend:
        return CpuBackend() if self.device != "cpu" else self

    def load(self, system: System) -> TorchIterate:
        return TorchIterate(system, torch.device(self.device))

    def load_general(self, system: System) -> TorchIterate:
        return self.load(system)

    def stokes(self, system: StokesSystem) -> TorchStokes:
        return TorchStokes(system, torch.device(self.device))

    def connected(self, levels: ConnectedLevels, on_host: int = SMALL_LEVEL) -> Connected:
        """On the CPU it is the definition, and leaves nothing to the kernels."""
        on_host = -1 if self.device == "cpu" else on_host
        return Connected.on_device(levels, Grid, Links, self.device, on_host)

    def connected_cycle(self, hierarchy: Connected, weights: Array) -> Corrector:
        return hierarchy.with_weights(volume.completed(weights), self.device)

    def hierarchy(self, finest: Level, depth: int, upwinded: bool, finish: Finish = Factorisation) -> Levels:
        levels = [finest]
        for _ in range(depth):
            levels.append(self.coarsen(levels[-1], upwinded))
        last = levels[-1]
        small = last.shape[0] * last.shape[1] <= LARGEST_DENSE
        return Levels(levels, self.invert(last.stencil) if small else HostFactors(last.stencil, finish))

    def invert(self, stencil: Tensor) -> Exact:
        return DenseInverse(stencil)

    def coarsen(self, fine: Level, upwinded: bool) -> Level:
        a = fine.stencil
        if upwinded:
            p, r = interpolation_weights((a + transpose(a)) / 2), interpolation_weights(transpose(a))
        else:
            p = r = interpolation_weights(a)
        return Level(fine.depth + 1, fine.coarse_shape, coarse_stencil(a, r, p), p, r)

    def nested_cycles(self, traits: Traits, weights: Array) -> Finish:
        """A `finish` that release 0.2 offered. No strategy uses it."""
        return partial(NestedCycles, traits=traits, weights=weights)

    def learned(self, kernels: list[Array], precision: Precision) -> Smoother:
        return Learned([torch.tensor(level, dtype=getattr(torch, precision), device=self.device) for level in kernels])

    def lines(self) -> Smoother:
        return Lines()

    def cycle(self, hierarchy: Levels, smoother: Smoother) -> Corrector:
        return partial(cycle, hierarchy.levels, smoother, hierarchy.exact)

    def dense(self, level: Level, v: Tensor) -> Tensor:
        return v

    def vector(self, level: Level, values: Any) -> Tensor:
        return torch.as_tensor(values, device=self.device).contiguous()

    def recover(self, error: Exception) -> Exception:
        if not self.responds():
            return DeviceLost(f"{self.device} no longer responds")
        if isinstance(error, torch.OutOfMemoryError):
            torch.cuda.empty_cache()
            return MemoryError(f"{self.device} is out of memory")
        return error

    def responds(self) -> bool:
        """After a fault in a kernel, every later call on that CUDA context fails too."""
        try:
            torch.ones(1, device=self.device).item()
        except RuntimeError as error:
            return isinstance(error, torch.OutOfMemoryError)
        return True
