"""The definition of the Stokes kernels, in torch. It is also their form on a GPU, where the cycles are Triton's."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from ugrid_protocol.arrays import Array

from ...discretise.system import wrap
from ...stokes.system import BITS, ON_END, StokesSystem, inside, others
from .transfer import upload

Block = list[Tensor]


class TorchStokes:
    """Vectors hold all but the ghosts."""

    def __init__(self, system: StokesSystem, device: torch.device) -> None:
        self.system, self.device, self.axes = system, device, range(len(system.shape))
        self.pores = upload(system.pores[inside(len(self.axes))] != 0, device)
        self.faces = [upload(codes[inside(len(self.axes))].copy(), device) for codes in system.faces]

    def zeros(self) -> Block:
        return [torch.zeros_like(self.pores, dtype=torch.float32) for _ in range(len(self.axes) + 1)]

    def _whole(self, v: Tensor) -> Tensor:
        wrap(padded := pad(v, (1, 1) * len(self.axes)), self.system.periodic)  # type: ignore[arg-type]
        return padded

    def _beyond(self, whole: Tensor, axis: int, step: int) -> Tensor:
        return whole[inside(len(self.axes), axis, step)]

    def _shares(self, axis: int, dtype: torch.dtype) -> Tensor:
        """How much of a cell each face stands for."""
        codes = self.faces[axis]
        return (codes != 0).to(dtype) - ((codes & ON_END) != 0).to(dtype) / 2

    def _product(self, x: Block) -> Block:
        spacing, p, rows, outflow = self.system.spacing, self._whole(x[-1]), [], torch.zeros_like(x[-1])
        for axis, (u, codes) in enumerate(zip(x, self.faces, strict=False)):
            whole, share = self._whole(u), self._shares(axis, u.dtype)
            sums = [self._beyond(whole, each, -1) + self._beyond(whole, each, 1) for each in self.axes]
            row = (2 * share * u - sums[axis]) / spacing[axis] ** 2 + (x[-1] - self._beyond(p, axis, -1)) / spacing[
                axis
            ]
            for place, other in enumerate(others(axis, len(self.axes))):
                row += share * (((codes >> BITS * place) & 7) * u - sums[other]) / spacing[other] ** 2
            rows.append(row * (codes != 0))
            outflow += (self._beyond(whole, axis, 1) - u) / spacing[axis]
        return [*rows, -outflow * self.pores]

    def apply(self, z: Block, factor: float, out: Block, kept: float) -> float:
        self.combine(out, kept, (factor, self._product(z)))
        return self.dot(z, out)

    def measure(self, x: Block, axis: int, out: Block | None = None) -> tuple[float, float, float]:
        x, force = [part.double() for part in x], self._shares(axis, torch.float64)
        r = [row.neg_() for row in self._product(x)]
        r[axis] += force
        for part, row in zip(out or (), r, strict=False):
            part.copy_(row)
        return self.dot(r, r), self.dot([force], [x[axis]]), self.dot(x, r)

    def combine(self, out: Block, kept: float, *terms: tuple[float, Block]) -> None:
        for index, part in enumerate(out):
            part.mul_(kept)
            for factor, block in terms:
                part.add_(block[index], alpha=factor)

    def dot(self, one: Block, other: Block) -> float:
        return float(torch.stack([(a * b).sum(dtype=torch.float64) for a, b in zip(one, other, strict=True)]).sum())

    def to_host(self, v: Tensor) -> Array:
        return self._whole(v).cpu().numpy()

    def from_host(self, values: Array) -> Tensor:
        return upload(values[inside(len(self.axes))].astype("float32"), self.device)
