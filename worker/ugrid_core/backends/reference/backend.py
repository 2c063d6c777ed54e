"""The torch back end."""

from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any

import torch
from torch import Tensor

from ugrid_protocol.arrays import Array

from ...discretise.system import System
from ...levels.connected import ConnectedLevels
from ...levels.multigrid import Levels, Smoother, cycle
from ..base import Corrector, DeviceLost, Level, Precision
from .connected import Connected, Links
from .exact import LARGEST_DENSE, DenseInverse, HostFactors
from .iterate import TorchIterate
from .levels import coarse_stencil, interpolation_weights
from .smoothers import Learned, Lines
from .stencils import transpose


class TorchBackend:
    name = "torch"

    def __init__(self, device: str = "cpu") -> None:
        self.device = device

    def working(self) -> AbstractContextManager[None]:
        """Triton launches on the thread's current device, wherever its tensors are."""
        return torch.cuda.device(self.device) if self.device.startswith("cuda") else nullcontext()

    def load(self, system: System) -> TorchIterate:
        return TorchIterate(system, torch.device(self.device))

    def load_general(self, system: System) -> TorchIterate:
        return self.load(system)

    def connected(self, levels: ConnectedLevels) -> Connected:
        return Connected.on_device(levels, Links.of_lattice, Links.of_slices, self.device)

    def connected_cycle(self, hierarchy: Connected, weights: Array) -> Corrector:
        return partial(hierarchy.correct, torch.tensor(weights, device=self.device))

    def hierarchy(self, finest: Level, depth: int, upwinded: bool) -> Levels:
        levels = [finest]
        for _ in range(depth):
            levels.append(self.coarsen(levels[-1], upwinded))
        last = levels[-1]
        small = last.shape[0] * last.shape[1] <= LARGEST_DENSE
        return Levels(levels, DenseInverse(last.stencil) if small else HostFactors(last.stencil))

    def coarsen(self, fine: Level, upwinded: bool) -> Level:
        a = fine.stencil
        if upwinded:
            p, r = interpolation_weights((a + transpose(a)) / 2), interpolation_weights(transpose(a))
        else:
            p = r = interpolation_weights(a)
        return Level(fine.depth + 1, fine.coarse_shape, coarse_stencil(a, r, p), p, r)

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
