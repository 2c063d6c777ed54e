"""What a solve is asked to reach."""

from typing import NamedTuple, Self

from ugrid_protocol import Problem

# The default etol over rtol. A mild problem's error is within this multiple of its relative residual, so the default
# seldom adds an iteration there. The manual promises both numbers.
_ERROR_PER_RESIDUAL = 1000
_LEAST_DEFAULT_ETOL = 1e-9  # rounding keeps many a large or stiff problem from doing better
DEFAULT_TRANSPORT_TOLERANCE = 1e-4  # far below what the grid itself allows


class Tolerances(NamedTuple):
    max_iterations: int
    rtol: float
    atol: float
    etol: float | None  # None for a caller who gives only `atol`, or wants only `transport`
    error_alone: bool  # whether the residual has no say
    # Missing a tolerance that the caller gave is a failure. A default is tried for just as hard.
    residual_given: bool
    etol_given: bool
    outputs: tuple[str, ...] = ()  # some of which have a criterion of their own
    transport_tol: float = DEFAULT_TRANSPORT_TOLERANCE
    # That of a guess which is meant to be the answer already. Other guesses have to be improved on, as time steps are.
    guess_error: float | None = None

    @classmethod
    def of(cls, problem: Problem) -> Self:
        etol, error_alone = problem.etol, problem.error_alone
        if etol is None and not error_alone and (problem.rtol or not problem.atol):
            etol = max(_ERROR_PER_RESIDUAL * problem.rtol, _LEAST_DEFAULT_ETOL)
        return cls(
            max_iterations=problem.max_iterations,
            rtol=problem.rtol,
            atol=problem.atol,
            etol=etol,
            error_alone=error_alone,
            residual_given=problem.residual_given,
            etol_given=problem.etol is not None,
            outputs=problem.outputs,
            transport_tol=problem.transport_tol or DEFAULT_TRANSPORT_TOLERANCE,
        )

    @property
    def transport_alone(self) -> bool:
        """Whether the effective conductivity is all that has to be right."""
        return self.error_alone and self.etol is None
