"""Which strategies to try on an operator, in order. Each later one is safer and slower."""

import math
from dataclasses import replace

from ugrid_protocol import InvalidProblem

from ..discretise import Discrete
from ..discretise.traits import CONVECTIVE_DRIFT, CONVECTIVE_PECLET, Traits
from . import safety, thresholds, waves
from .base import IMPATIENT, LAST_RESORT, PATIENT, Patience, Strategy
from .connected import Connected
from .direct import LU_BYTES_PER_NODE, Direct, bytes_per_node
from .grid_levels import depth_for
from .learned import Learned
from .lines import Lines
from .paper import Paper

_FAILED = "the previous strategy failed"


def plan(system: Discrete, method: str, memory: int) -> list[Strategy]:
    """It depends on the operator alone. `memory` is what one factorisation may take, in bytes."""
    if method == "ugrid-paper":
        return [Paper(reason="requested")]
    traits, planar = system.traits, system.operator.planar
    limit = int(memory // bytes_per_node(traits))
    can_factorise = method != "ugrid" and traits.unknowns <= limit
    if method == "direct":
        if not can_factorise:
            fix = "Use auto or a coarser grid, or raise the worker's UGRID_FACTOR_MEMORY."
            raise InvalidProblem("method", _too_many(traits, limit), fix)
        return [_direct(traits, "requested")]
    if beyond := _beyond_cycles(traits, planar):
        if can_factorise:
            return [_direct(traits, beyond)]
        if not planar:
            obstacle = _too_many(traits, limit) if method == "auto" else 'method "ugrid" does not include direct'
            raise _refusal(traits, f"{beyond}, and {obstacle}")
    if planar:
        cycles = _planar(system, memory // LU_BYTES_PER_NODE)
    else:
        kind = _listed(len(traits.shape) == 3 and "three dimensions", any(system.grid.periodic) and "periodic sides")
        cycles = [_connected(system, kind)]
    if can_factorise:
        return [*cycles, _direct(traits, "multigrid failed")]
    last, problem = replace(cycles[-1], patience=LAST_RESORT), system.grid.problem
    has_fixed_parts = problem.boundary_mask is not None or problem.terminals is not None
    if isinstance(last, Connected) and last.conjugate and has_fixed_parts:  # see `volume.definite`
        return [*cycles[:-1], last, replace(last, reason=_FAILED, learned=False, definite=True)]
    return [*cycles[:-1], last]


def _too_many(traits: Traits, limit: int) -> str:
    return f"direct takes at most {limit:,} free nodes here, and this problem has {traits.unknowns:,}"


def _is_unsmoothable(traits: Traits) -> bool:
    return traits.peclet > thresholds.UNSMOOTHABLE_PECLET and not traits.upwind


def _beyond_cycles(traits: Traits, planar: bool) -> str:
    """Why no cycle is likely to converge, if none is."""
    if traits.may_resonate and planar and waves.depth(traits) < 1:
        return f"no coarser level can carry a wave of kh = {traits.kh:.2g}"
    if traits.may_resonate and not planar and not waves.has_few_modes(traits):
        return (
            "multigrid takes only about one wavelength across a volume or a periodic grid, and the shortest wave "
            f"anywhere in this one has kh = {traits.kh:.2g}"
        )
    if _is_unsmoothable(traits):
        return f"central differences at cell Péclet {traits.peclet:.3g} leave nothing to smooth"
    return ""


def _refusal(traits: Traits, cause: str) -> InvalidProblem:
    if _is_unsmoothable(traits):
        return InvalidProblem("scheme", cause, 'Set scheme to "upwind", or refine the grid.')
    fix = 'Use method "auto" on a coarser grid, or raise the worker\'s UGRID_FACTOR_MEMORY.'
    return InvalidProblem("beta" if traits.peclet else "k2", cause, fix)


def _patience(usual: Patience, traits: Traits) -> Patience:
    return replace(usual, span=thresholds.WAVE_PATIENCE * usual.span) if traits.may_resonate else usual


def _direct(traits: Traits, reason: str) -> Strategy:
    return Direct(reason=reason, safety_factor=safety.of_direct(traits))


def _connected(system: Discrete, reason: str) -> Strategy:
    traits = system.traits
    return Connected(
        reason=reason,
        conjugate=system.operator.symmetric and not traits.may_resonate,
        learned=traits.diffusive,
        safety_factor=safety.of_connected_levels(traits),
        patience=_patience(PATIENT, traits),
    )


def _planar(system: Discrete, limit: int) -> list[Strategy]:
    """`limit` is the most nodes that a factorised level may have."""
    traits = system.traits
    porous = traits.beside_walls > thresholds.POROUS_SHARE * traits.unknowns
    hard_medium = _listed(
        porous and "narrow passages between walls",
        traits.contrast > thresholds.MILD_CONTRAST and f"conductivity contrast {traits.contrast:.3g}",
        traits.stretch == math.inf and "conduction along one axis",
    )
    hard_equation = _listed(
        traits.may_resonate and "the operator may be indefinite",
        not traits.diffusive and f"flow of cell Péclet {traits.peclet:.3g}",
        traits.stretch > thresholds.STRETCHED and f"cells stretched by {traits.stretch:.3g}",
    )
    if hard_medium and not traits.may_resonate:
        return [_connected(system, hard_medium)]

    if (uneven := _uneven(system)) and not hard_equation and traits.unknowns > thresholds.LARGE_GRID:
        return [_connected(system, uneven)]

    shallowest = depth_for(traits.shape, limit)
    cycle = (Lines if porous or _couples_one_way(traits) else Learned)(
        reason=_listed(hard_medium, hard_equation) or "a mild operator",
        depth=max(shallowest, _depth(traits)),
        precision="float64" if _needs_double(system) else "float32",
        krylov=bool(hard_equation),
        upwinded=traits.drift > CONVECTIVE_DRIFT,
        safety_factor=safety.of_grid_levels(traits, traits.contrast),
        patience=_patience(IMPATIENT, traits),
    )

    def exact_at(depth: int) -> Lines:
        depth = max(shallowest, min(depth, cycle.depth))
        return replace(Lines(**vars(cycle)), reason=_FAILED, depth=depth, precision="float64", krylov=True)

    if traits.may_resonate:  # only an exact solve on a fine enough level knows the waves
        finer = {each.depth: each for each in map(exact_at, thresholds.FALLBACK_DEPTHS)}
        return [cycle, *(each for each in finer.values() if each.depth < cycle.depth or isinstance(cycle, Learned))]
    if traits.peclet > CONVECTIVE_PECLET:  # and only that knows a flow's closed streamlines
        return [cycle, exact_at(thresholds.FALLBACK_DEPTHS[0]), _connected(system, _FAILED)]
    return [cycle, _connected(system, _FAILED)]


def _is_obstructed(traits: Traits) -> bool:
    return traits.beside_walls > thresholds.OBSTRUCTED_SHARE * traits.unknowns


def _uneven(system: Discrete) -> str:
    """What makes the learned cycle slow on a large grid, though it would converge."""
    return _listed(
        _is_obstructed(system.traits) and "obstacles",
        system.traits.contrast > thresholds.SLIGHT_CONTRAST and f"conductivity contrast {system.traits.contrast:.3g}",
        system.grid.problem.axisymmetric and "axisymmetry",
    )


def _couples_one_way(traits: Traits) -> bool:
    most = thresholds.ONE_WAY_PECLET if traits.drift > CONVECTIVE_DRIFT else CONVECTIVE_PECLET
    return traits.stretch > thresholds.STRONGLY_STRETCHED or traits.peclet > most


def _depth(traits: Traits) -> int:
    """How often the grid is coarsened before a level is solved exactly."""
    is_hard = traits.may_resonate or traits.stretch > thresholds.STRETCHED or traits.peclet > CONVECTIVE_PECLET
    if not (is_hard or _is_obstructed(traits)):
        return depth_for(traits.shape, thresholds.COARSEST)
    nodes = max(math.prod(traits.shape) / thresholds.HARD_COARSENING, thresholds.COARSEST)
    depth = depth_for(traits.shape, min(nodes, thresholds.LARGEST_COARSEST))
    return min(depth, waves.depth(traits)) if traits.may_resonate else depth


def _needs_double(system: Discrete) -> bool:
    """Whether the rounding of a stencil in float32 would swamp the operator's lowest modes."""
    traits = system.traits
    if traits.may_resonate or traits.stretch > thresholds.STRONGLY_STRETCHED:
        return True
    if traits.hold < thresholds.LEAST_HOLD and not system.closed:
        return True
    return traits.peclet * max(traits.shape) > thresholds.SINGLE_DRIFT  # on a closed streamline, only diffusion holds u


def _listed(*causes: str | bool) -> str:
    return ", ".join(filter(None, causes))  # type: ignore[arg-type]
