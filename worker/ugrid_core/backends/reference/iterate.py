"""The float64 solution and its residual, as tensors on one device."""

import warnings
from functools import cached_property

import torch
from torch import Tensor
from torch.nn.functional import pad

from ugrid_protocol.arrays import Array, FieldValue

from ...equations import Term
from ...system import FIXED, FREE, PINNED, WALL, System
from ..base import Level, Norms, Precision
from ..constants import RIDGE
from .stencils import OFFSETS, from_taps

INSIDE = (slice(1, -1), slice(1, -1))
SIDES = {
    (0, 1): (slice(None, -2), slice(1, -1)),
    (1, 0): (slice(1, -1), slice(None, -2)),
    (1, 2): (slice(1, -1), slice(2, None)),
    (2, 1): (slice(2, None), slice(1, -1)),
}


class TorchIterate:
    def __init__(self, system: System, device: torch.device) -> None:
        self.system, self.device, self.scale = system, device, 1.0
        self.kind = self.upload(system.operator.kind)
        self.free = (self.kind & FREE) != 0
        self.shape = (self.kind.shape[0] - 2, self.kind.shape[1] - 2)
        self.boundary_values = self.upload(system.boundary_values)

    def upload(self, values: FieldValue) -> Tensor:
        """A field on the device, in its own precision. A number is spread over the grid without memory."""
        if isinstance(values, float):
            one = torch.full((), values, dtype=torch.float64, device=self.device)
            return one.expand(self.system.operator.kind.shape)
        with warnings.catch_warnings(action="ignore"):  # the array may be read-only; it is only read
            return torch.as_tensor(values, device=self.device)

    def term(self, term: Term) -> Tensor:
        return self.upload(term.values).double() * term.factor

    @cached_property
    def coefficients(self) -> tuple[dict[tuple[int, int], Tensor], Tensor, Tensor]:
        """wₖ for each side, c and g of system.py, all 0 where u is not free."""
        operator, free = self.system.operator, self.free[INSIDE]
        kappa, vy, vx, c = (self.term(term) for term in operator.terms)
        weights = {}
        for (y, x), side in SIDES.items():
            face = 2 * kappa[INSIDE] * (kappa[side] / (kappa[INSIDE] + kappa[side]))
            inflow = (1 - y) * vy[INSIDE] if x == 1 else (1 - x) * vx[INSIDE]
            w = face * (operator.diffusion_y if x == 1 else operator.diffusion_x)
            w = w + (inflow.clamp(min=0) if operator.upwind else inflow / 2)
            weights[y, x] = torch.where(free & (self.kind[side] != WALL), w, 0)
        return (
            weights,
            torch.where(free, c[INSIDE], 0),
            torch.where(free, self.term(self.system.source)[INSIDE], 0),
        )

    def product(self, u: Tensor) -> Tensor:
        """A·u at the free nodes, for u on the whole grid."""
        weights, c, _ = self.coefficients
        return c * u[INSIDE] + sum(weights[at] * (u[INSIDE] - u[side]) for at, side in SIDES.items())

    def finest(self, uniform: bool) -> Level:
        weights, c, _ = self.coefficients
        d = c + sum(weights.values())
        taps = {at: torch.where(self.free[side], -weights[at], 0) for at, side in SIDES.items()}
        taps[1, 1] = torch.where(self.kind[INSIDE] == PINNED, torch.where(d != 0, 2 * d, 1), d)
        stencil = from_taps([taps.get(at, torch.zeros_like(d)).to(self.dtype) for at in OFFSETS])
        return Level(0, self.shape, stencil)

    def start(self, guess: FieldValue) -> None:
        fixed = torch.where(self.kind == FIXED, self.boundary_values.double(), 0)
        self.u = torch.where(self.free, self.upload(guess).double(), fixed).contiguous()

    def prepare(self, precision: Precision, window: int) -> None:
        self.dtype: torch.dtype = getattr(torch, precision)
        self.window, self.directions = window, 0
        self.z = self.q = self.gram = torch.empty(0, device=self.device)

    def residual(self) -> Tensor:
        """Sets r, and returns the first three of `Norms` without leaving the device."""
        weights, c, source = self.coefficients
        r = (source - self.product(self.u)) * self.scale
        self.r = r.to(self.dtype)
        size = (c.abs() + sum(weights.values())) * (self.u[INSIDE] * self.scale)
        return torch.stack([r.norm(), r.abs().max(), size.norm()])

    def correct(self, z: Tensor, y: Tensor) -> Tensor:
        """u += Σ yₖ·zₖ / scale. Returns the largest scaled change."""
        step = torch.where(self.free[INSIDE], torch.tensordot(y, z.double(), 1), 0)
        self.u[INSIDE] += step / self.scale
        return step.abs().max()

    def add_direction(self, e: Tensor, newest: int, kept: int) -> Tensor:
        """Stores z = e and q = A·e at `newest`; returns qₖ·q and qₖ·r."""
        self.z[newest] = e
        self.q[newest] = self.product(pad(e.double(), (1, 1, 1, 1)))
        return torch.stack([self.q[newest], self.r]).flatten(1).double() @ self.q[:kept].flatten(1).double().mT

    def fetch(self, values: Tensor) -> list[float]:
        """The one place where an iteration waits for the device."""
        return values.tolist()

    def measure(self) -> Norms:
        residual, peak, magnitude = self.fetch(self.residual())
        return Norms(residual, peak, magnitude, 0.0)

    def add(self, e: Tensor) -> Norms:
        return self._step(e[None], torch.ones(1, dtype=torch.float64, device=self.device))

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
        with_new, with_r = self.add_direction(e, newest, kept)
        self.gram[newest, :kept] = self.gram[:kept, newest] = with_new
        gram = self.gram[:kept, :kept]
        unit = torch.where(gram.diagonal() > 0, gram.diagonal().rsqrt(), 0)
        balanced = gram * torch.outer(unit, unit) + torch.diag(torch.full_like(unit, RIDGE))
        return self._step(self.z[:kept], unit * torch.linalg.solve_ex(balanced, with_r * unit).result)

    def _step(self, z: Tensor, y: Tensor) -> Norms:
        change = self.correct(z, y)
        return Norms(*self.fetch(torch.cat([self.residual(), change[None]])))

    def largest(self, e: Tensor) -> float:
        return self.fetch(e.abs().max()[None])[0]

    def solution(self) -> Array:
        return self.u.cpu().numpy()
