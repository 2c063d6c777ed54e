"""The float64 solution and its residual, as tensors on one device."""

from functools import cached_property

import torch
from torch import Tensor
from torch.nn.functional import pad

from ugrid_protocol.arrays import Array, FieldValue

from ...discretise.system import FIXED, FREE, IMAGE, PINNED, WALL, System, Term, wrap
from ..base import Level, Norms, Precision, conjugate_step
from ..constants import RIDGE
from .stencils import OFFSETS, from_taps
from .transfer import upload

_TAPS = ((0, 1), (2, 1), (1, 0), (1, 2))  # of a planar stencil, in the order of the faces


def inside_and_beyond(axes: int) -> tuple[tuple[slice, ...], list[tuple[slice, ...]]]:
    """The index of the nodes inside the outer ring; and for each face, that of the neighbours beyond it."""
    inside, moves = (slice(1, -1),) * axes, (slice(None, -2), slice(2, None))
    return inside, [(*inside[:axis], moved, *inside[axis + 1 :]) for axis in range(axes) for moved in moves]


class TorchIterate:
    """Vectors hold the nodes inside the outer ring."""

    def __init__(self, system: System, device: torch.device) -> None:
        self.system, self.device, self.scale = system, device, 1.0
        self.kind = self.upload(system.operator.kind)
        self.shape = tuple(n - 2 for n in self.kind.shape)
        self.inside, self.beyond = inside_and_beyond(len(self.shape))
        self.one = torch.ones(1, dtype=torch.float64, device=device)

    def load_source(self, system: System) -> None:
        self.system, self.scale = system, 1.0
        vars(self).pop("source", None)

    def kept(self) -> Tensor:
        return self.u

    @cached_property
    def free(self) -> Tensor:
        return (self.kind & FREE) != 0

    def upload(self, values: FieldValue | Tensor) -> Tensor:
        """A field on the device, in its own precision. A number is spread over the grid without memory."""
        if isinstance(values, float):
            one = torch.full((), values, dtype=torch.float64, device=self.device)
            return one.expand(self.system.operator.kind.shape)
        return values if isinstance(values, Tensor) else upload(values, self.device)

    def term(self, term: Term) -> Tensor:
        values = self.upload(term.values)
        return (values.double() if term.table is None else self.upload(term.table)[values.int()]) * term.factor

    @cached_property
    def coefficients(self) -> tuple[list[Tensor], Tensor]:
        """The weight for each face and the sink, all 0 where u is not free."""
        operator, inside = self.system.operator, self.inside
        conductances, weights, free = [self.term(term) for term in operator.conductance], [], self.free[inside]
        for face, beyond in enumerate(self.beyond):
            weight = conductances[face // 2][inside if face % 2 else beyond] + self.term(operator.carried[face])[inside]
            weights.append(torch.where(free & (self.kind[beyond] != WALL), weight, 0))
        return weights, torch.where(free, self.term(operator.whole_sink())[inside], 0)

    @cached_property
    def source(self) -> Tensor:
        return torch.where(self.free[self.inside], self.term(self.system.whole_source())[self.inside], 0)

    def whole(self, v: Tensor) -> Tensor:
        """A vector on the whole grid: 0 on the ring, but for images."""
        padded = pad(v, (1, 1) * len(self.shape))
        wrap(padded, self.system.operator.periodic)  # type: ignore[arg-type]
        return padded

    def product(self, u: Tensor) -> Tensor:
        """A·u at the free nodes, for u on the whole grid."""
        (weights, sink), here = self.coefficients, u[self.inside]
        return sink * here + sum(w * (here - u[beyond]) for w, beyond in zip(weights, self.beyond, strict=True))

    def finest(self, uniform: bool) -> Level:
        weights, sink = self.coefficients
        d = sink + sum(weights)
        taps = {
            at: torch.where(self.free[side], -w, 0) for at, side, w in zip(_TAPS, self.beyond, weights, strict=True)
        }
        taps[1, 1] = torch.where(self.kind[self.inside] == PINNED, torch.where(d != 0, 2 * d, 1), d)
        stencil = from_taps([taps.get(at, torch.zeros_like(d)).to(self.dtype) for at in OFFSETS])
        return Level(0, (self.shape[0], self.shape[1]), stencil)

    def start(self, guess: FieldValue) -> None:
        fixed = torch.where(self.kind == FIXED, self.upload(self.system.boundary_values).double(), 0)
        self.u = torch.where(self.free, self.upload(guess).double(), fixed).contiguous()

    def prepare(self, precision: Precision, window: int) -> None:
        self.dtype: torch.dtype = getattr(torch, precision)
        self.window, self.directions = window, 0
        self.z = self.q = self.gram = torch.empty(0, device=self.device)
        self.last_step: tuple[Tensor, Tensor] | None = None  # with its product with A

    def residual(self) -> Tensor:
        """Sets r, and returns the first three of `Norms` without leaving the device."""
        weights, c = self.coefficients
        r = (self.source - self.product(self.u)) * self.scale
        self.r = r.to(self.dtype)
        size = (c.abs() + sum(weights)) * (self.u[self.inside] * self.scale)
        return torch.stack([r.norm(), r.abs().max(), size.norm()])

    def _wrapped_residual(self) -> Tensor:
        wrap(self.u, self.system.operator.periodic)  # type: ignore[arg-type]
        return self.residual()

    def correct(self, z: Tensor, y: Tensor) -> Tensor:
        """u += Σ yₖ·zₖ / scale. Returns the largest scaled change."""
        step = torch.where(self.free[self.inside], torch.tensordot(y, z.double(), 1), 0)
        self.u[self.inside] += step / self.scale
        return step.abs().max()

    def products(self, newest: int, kept: int) -> Tensor:
        """qₖ·q and qₖ·r, q being the newest."""
        return torch.stack([self.q[newest], self.r]).flatten(1).double() @ self.q[:kept].flatten(1).double().mT

    def fetch(self, values: Tensor) -> list[float]:
        """The one place where an iteration waits for the device."""
        return values.tolist()

    def measure(self) -> Norms:
        residual, peak, magnitude = self.fetch(self._wrapped_residual())
        return Norms(residual, peak, magnitude, 0.0)

    def add(self, e: Tensor, length: float = 1.0) -> Norms:
        return self._step(e[None], self.one if length == 1 else self.one * length)

    def add_best(self, e: Tensor) -> Norms:
        newest = self.directions % self.window
        self.directions += 1
        kept = min(self.directions, self.window)
        if kept > len(self.z):  # grown in steps, as most solves need few directions
            more = min(max(kept - 1, 6), self.window - kept + 1)
            self.z, self.q = (
                torch.cat([s.to(e).reshape(-1, *e.shape), e.new_empty(more, *e.shape)]) for s in (self.z, self.q)
            )
        if self.directions == 1:
            self.gram = torch.zeros(self.window, self.window, dtype=torch.float64, device=self.device)
        self.z[newest], self.q[newest] = e, self.times_operator(e)
        with_new, with_r = self.products(newest, kept)
        self.gram[newest, :kept] = self.gram[:kept, newest] = with_new
        gram = self.gram[:kept, :kept]
        unit = torch.where(gram.diagonal() > 0, gram.diagonal().rsqrt(), 0)
        balanced = gram * torch.outer(unit, unit) + torch.diag(torch.full_like(unit, RIDGE))
        return self._step(self.z[:kept], unit * torch.linalg.solve_ex(balanced, with_r * unit).result)

    def times_operator(self, e: Tensor) -> Tensor:
        return self.product(self.whole(e.double()))

    def add_conjugate(self, e: Tensor) -> Norms:
        last, curvature = self.last_step or (torch.zeros_like(e), self.u.new_zeros(()))
        both = torch.stack([e, last])
        products = torch.stack([self.times_operator(e), self.r.double()]).flatten(1) @ both.flatten(1).double().mT
        *lengths, curvature = conjugate_step(products.flatten(), curvature, torch.where)
        self.last_step = torch.tensordot(y := torch.stack(lengths), both.double(), 1).to(e.dtype), curvature
        return self._step(both, y)

    def _step(self, z: Tensor, y: Tensor) -> Norms:
        change = self.correct(z, y)
        return Norms(*self.fetch(torch.cat([self._wrapped_residual(), change[None]])))

    def largest(self, e: Tensor) -> float:
        return self.fetch(e.abs().max()[None])[0]

    def extent(self) -> tuple[float, float]:
        left_out = (self.kind == WALL) | (self.kind == IMAGE)
        ends = [self.u.masked_fill(left_out, torch.inf).min(), self.u.masked_fill(left_out, -torch.inf).max()]
        low, high = self.fetch(torch.stack(ends))
        return (low, high) if low <= high else (0.0, 0.0)

    def energy(self) -> float:
        (weights, sink), source, here = self.coefficients, self.source, self.u[self.inside]
        links = sum(
            w * (here - self.u[beyond]) ** 2 for w, beyond in zip(weights[1::2], self.beyond[1::2], strict=True)
        )
        return self.fetch((links + torch.where(sink > 0, (source - sink * here) ** 2 / sink, 0)).sum()[None])[0]

    def to_host(self, v: Tensor) -> Array:
        return self.whole(v).cpu().numpy()

    def from_host(self, values: Array) -> Tensor:
        return upload(values, self.device)[self.inside].to(self.dtype).contiguous()

    def solution(self) -> Array:
        return self.u.cpu().numpy()
