"""The problems that the paper's method is defined for."""

from ugrid_protocol import InvalidProblem, Problem
from ugrid_protocol.keys import CONDUCTIVITY_KEYS

from ..discretise import Discrete
from ..discretise.traits import DEFINITE_SHARE


def require_paper_scope(problem: Problem, system: Discrete) -> None:
    traits, operator = system.traits, system.operator
    kappa = "alpha" if problem.equation == "convection_diffusion" else "conductivity"
    per_axis = next((key for key in CONDUCTIVITY_KEYS[1:] if getattr(problem, key, None) is not None), kappa)
    walls = next((key for key in ("wall_mask", "wall_distance") if getattr(problem, key) is not None), kappa)
    limits = [
        ("shape", len(problem.shape) == 3, "has two dimensions only"),
        ("sides", problem.sides is not None, "needs a grid of nodes with a fixed ring"),
        (walls, traits.walls, "knows only fixed boundaries"),
        ("boundary_distance", problem.boundary_distance is not None, "knows only boundaries on the nodes"),
        (per_axis, per_axis != kappa, "needs one conductivity along both axes"),
        (kappa, any(term.varies for term in operator.conductance), f"needs a constant {kappa}"),
        ("spacing", traits.stretch > 1 + 1e-12, "needs square cells"),
        ("scheme", traits.upwind, "has only central differences"),
        (
            "k2" if problem.equation == "helmholtz" else "beta",
            traits.may_resonate,
            "needs a Jacobi iteration that converges, which is assured only while k²/κ (or −β/α) stays below "
            f"{DEFINITE_SHARE * traits.lowest_mode / problem.spacing[0] ** 2:.4g} on this grid",
        ),
        (
            "velocity_x" if not operator.carried[-1].is_zero else "velocity_y",
            traits.peclet > 2,
            f"needs a Jacobi iteration that converges, and the cell Péclet number {traits.peclet:.3g} is over 2",
        ),
    ]
    for key, exceeded, cause in limits:
        if exceeded:
            raise InvalidProblem(key, f"method ugrid-paper {cause}", 'Use method "auto".')
