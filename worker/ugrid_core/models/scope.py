"""The problems that the paper's method is defined for."""

from ugrid_protocol import InvalidProblem, Problem

from ..system import System


def require_paper_scope(problem: Problem, system: System) -> None:
    traits, operator = system.traits, system.operator
    limits = [
        ("wall_mask", traits.walls, "knows only fixed boundaries"),
        ("conductivity", traits.contrast > 1, "needs a constant conductivity"),
        ("spacing", traits.stretch > 1 + 1e-12, "needs square cells"),
        ("scheme", operator.upwind, "has only central differences"),
        (
            "k2" if problem.equation == "helmholtz" else "beta",
            traits.may_resonate,
            "needs a Jacobi iteration that converges, which is assured only while k² (or −β/α) stays below "
            f"{0.95 * traits.lowest_mode / problem.spacing[0] ** 2:.4g} on this grid",
        ),
        (
            "velocity_x" if operator.velocity_x.varies or operator.velocity_x.values else "velocity_y",
            traits.peclet > 2,
            f"needs a Jacobi iteration that converges, and the cell Péclet number {traits.peclet:.3g} is over 2",
        ),
    ]
    for key, exceeded, cause in limits:
        if exceeded:
            raise InvalidProblem(key, f"method ugrid-paper {cause}", 'Use method "auto".')
