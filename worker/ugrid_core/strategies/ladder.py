"""Which strategies to try on an operator, in order. Each later one is safer and slower."""

import math
from dataclasses import replace
from typing import Any

from ugrid_protocol import InvalidProblem

from ..discretise import Discrete
from ..discretise.smoothness import sharpest_bend
from ..discretise.traits import RESOLVED_CONTRAST, STEADY_FLOW, Traits
from . import hybrid
from .base import LAST_RESORT, Patience, Strategy
from .connected import Connected
from .direct import LU_BYTES_PER_NODE, Direct, bytes_per_node
from .grid_levels import depth_for
from .learned import Learned
from .lines import Lines
from .paper import Paper

# Beyond these, a coarser grid no longer stands for the medium.
_MILD_CONTRAST = 30
_MILD_SHORE = 0.025  # the share of the free nodes that lie beside a wall
_MILD_BEND = 0.7  # the second difference of ln κ, up to which the first coarser grids stand for any contrast
_MOST_MODES = 12  # eigenvalues below k² that Krylov steps can make up for, on levels that know no waves
_FAILED = "the previous strategy failed"


def plan(system: Discrete, method: str, memory: int) -> list[Strategy]:
    """`memory` is what one factorisation may take, in bytes."""
    if method == "ugrid-paper":
        return [Paper(reason="requested")]
    traits = system.traits
    limit = int(memory // bytes_per_node(traits))
    beyond = _beyond_cycles(traits, system.operator.planar)
    too_many = f"direct takes at most {limit:,} free nodes here, and this problem has {traits.unknowns:,}"
    if method == "direct" or (method == "auto" and beyond and traits.unknowns <= limit):
        if traits.unknowns > limit:
            raise InvalidProblem(
                "method", too_many, "Use auto or a coarser grid, or raise the worker's UGRID_FACTOR_MEMORY."
            )
        return [_direct(traits, "requested" if method == "direct" else beyond)]
    if beyond and not system.operator.planar:
        raise _refusal(traits, beyond, too_many if method == "auto" else 'method "ugrid" does not include direct')
    kind = _general_kind(system)
    rungs = [_connected(system, kind)] if kind else _planar(system, memory // LU_BYTES_PER_NODE)
    if method == "auto" and traits.unknowns <= limit:
        return [*rungs, _direct(traits, "multigrid failed")]
    return [*rungs[:-1], replace(rungs[-1], patience=LAST_RESORT)]


def _beyond_cycles(traits: Traits, planar: bool) -> str:
    """Why no cycle is likely to converge, if none is."""
    if traits.may_resonate and (_wave_depth(traits) < 1 if planar else _modes(traits) > _MOST_MODES):
        return f"no coarser level can carry a wave of kh = {traits.kh:.2g}"
    if traits.peclet > 2.5 and not traits.upwind:
        return f"central differences at cell Péclet {traits.peclet:.3g} leave nothing to smooth"
    return ""


def _refusal(traits: Traits, reason: str, obstacle: str) -> InvalidProblem:
    if traits.peclet > 2.5 and not traits.upwind:
        return InvalidProblem("scheme", f"{reason}, and {obstacle}", 'Set scheme to "upwind", or refine the grid.')
    fix = 'Use method "auto" on a coarser grid, or raise the worker\'s UGRID_FACTOR_MEMORY.'
    return InvalidProblem("beta" if traits.peclet else "k2", f"{reason}, and {obstacle}", fix)


def _wave_depth(traits: Traits) -> int:
    """The coarsest level that still carries the wave: it must resolve it, and keep its phase across the grid."""
    phase = traits.kh * math.sqrt(math.prod(traits.shape))
    return math.floor(math.log2(min(0.5, math.sqrt(12 / phase)) / traits.kh)) if traits.kh < 1 else 0


def _modes(traits: Traits) -> float:
    """About how many eigenvalues of the box lie below k², by Weyl's law."""
    waves = [min(traits.kh, 4) * math.sqrt(min(traits.strengths) / (s or 1)) for s in traits.strengths]
    return math.prod(1 + k * (n - 2) / math.pi for k, n in zip(waves, traits.shape, strict=True)) / 2


def _general_kind(system: Discrete) -> str:
    """What rules out grid levels, if anything does."""
    wants_energy = "transport" in system.grid.problem.outputs
    return _listed(
        len(system.traits.shape) == 3 and "three dimensions",
        any(system.grid.periodic) and "periodic sides",
        wants_energy and "transport",
    )


def _rounding(traits: Traits) -> float:
    """How many times more of an error the rounding of a large contrast hides."""
    return 1 + (1 if math.isinf(traits.contrast) else traits.contrast / RESOLVED_CONTRAST)


def _direct(traits: Traits, reason: str) -> Strategy:
    return Direct(reason=reason, safety_factor=1 + _rounding(traits) / 100)


def _connected(system: Discrete, reason: str) -> Strategy:
    traits = system.traits
    indefinite = traits.may_resonate or traits.oscillates
    return Connected(
        reason=reason,
        conjugate=system.operator.symmetric and not traits.may_resonate,
        learned=traits.diffusive,
        safety_factor=(300 if indefinite else 30 if traits.drift > 8 or traits.peclet > 1 else 3) * _rounding(traits),
        patience=Patience(span=25 if traits.may_resonate else 12, rate=0.9),
    )


def _for_medium(system: Discrete, reason: str, plain: bool) -> list[Strategy]:
    """`plain` says that the contrast is all that is hard about it."""
    traits, connected = system.traits, _connected(system, reason)
    sound = plain and traits.contrast < 1e10 and not system.closed
    bend = sharpest_bend(system) if sound else math.inf
    if bend > _MILD_BEND:
        return [connected]
    # The last grid misses what is narrower than its cells, and a parabola says how deep that can be.
    hidden = min(traits.contrast, math.exp(bend * 4**hybrid.DEPTH / 8)) + 1e-7 * traits.contrast
    cycle = hybrid.Hybrid(reason=f"{reason}, but smooth", safety_factor=_blindness(traits, hidden))
    return [cycle, replace(connected, reason=_FAILED)]


def _blindness(traits: Traits, contrast: float) -> float:
    """On grid levels, a region behind a weak link or a neck is hidden by about the contrast, or by its shore."""
    return 1.5 * contrast * (1 + traits.beside_walls / 100)


def _planar(system: Discrete, limit: int) -> list[Strategy]:
    """`limit` is the most nodes that a factorised level may have."""
    traits = system.traits
    porous = traits.beside_walls > _MILD_SHORE * traits.unknowns
    medium = _listed(
        porous and "narrow passages between walls",
        traits.contrast > _MILD_CONTRAST and f"conductivity contrast {traits.contrast:.3g}",
        math.isinf(traits.stretch) and "conduction along one axis",
    )
    upwinded = traits.drift > STEADY_FLOW
    operator = _listed(
        traits.may_resonate and "the operator may be indefinite",
        (upwinded or traits.peclet > 1) and f"flow of cell Péclet {traits.peclet:.3g}",
        traits.stretch > 1.5 and f"cells stretched by {traits.stretch:.3g}",
    )
    if medium and not traits.may_resonate:
        return _for_medium(system, medium, plain=not (porous or operator) and system.operator.symmetric)
    one_way = traits.stretch > 4 or traits.peclet > (0.4 if upwinded else 1) or porous
    # Hard operators lose their features on the coarsest grids, so the exact solve takes over earlier.
    hard = (
        traits.may_resonate or traits.stretch > 1.5 or traits.peclet > 5 or traits.beside_walls > traits.unknowns / 300
    )
    depth = depth_for(traits.shape, min(4096, max(256, math.prod(traits.shape) / 64)) if hard else 256)
    shallowest = depth_for(traits.shape, limit)
    depth = max(shallowest, min(depth, _wave_depth(traits)) if traits.may_resonate else depth)
    # A stencil in float32 is off by about 1e-7, which must stay small beside whatever holds u.
    fragile = (
        traits.may_resonate
        or traits.stretch > 4
        or traits.peclet > (3e5 / max(traits.shape) if traits.upwind else 20)
        or (traits.hold < 3e-7 and not system.closed)
    )
    shared: dict[str, Any] = {
        "upwinded": upwinded,
        "safety_factor": _blindness(traits, traits.contrast),
        "patience": Patience(7 if traits.may_resonate else 4, 0.7),
    }
    cycle = (Lines if one_way else Learned)(
        reason=_listed(medium, operator) or "a mild operator",
        depth=depth,
        precision="float64" if fragile else "float32",
        krylov=bool(operator),
        **shared,
    )
    if traits.may_resonate:  # only an exact solve on a fine enough level knows the waves
        depths = sorted({max(shallowest, min(each, depth)) for each in (2, 1)} - {depth * one_way}, reverse=True)
        return [cycle, *(Lines(reason=_FAILED, depth=each, **shared) for each in depths)]
    if traits.peclet > 1:  # and only that knows a flow's closed streamlines
        return [
            cycle,
            Lines(reason=_FAILED, depth=max(shallowest, min(2, depth)), **shared),
            _connected(system, _FAILED),
        ]
    return [cycle, _connected(system, _FAILED)]


def _listed(*causes: str | bool) -> str:
    return ", ".join(cause for cause in causes if isinstance(cause, str) and cause)
