"""A good conductor behind a poor one passes far less than a small error in its u amounts to."""

import numpy as np
import pytest

from ugrid_core import Poisson, Solver
from ugrid_core.discretise.flows import Budget
from ugrid_core.discretise.flux import Flux
from ugrid_core.iteration.criteria.flows import FlowsCriterion
from ugrid_core.iteration.criteria.residual import ResidualCriterion
from ugrid_core.iteration.loop import iterate_until
from ugrid_core.iteration.state import Iteration

KAPPA = np.where(np.arange(40) < 30, 1e4, 1.0) * np.ones((40, 1))
FLOW = 40 / (1 / KAPPA[0]).sum()


def roughly_solved(max_iterations=100):
    problem = Poisson(conductivity=KAPPA, sides={"x-": {"value": 1}, "x+": {"value": 0}})
    rung = Solver().operator(problem).rung()
    iteration = Iteration(rung.iterate, max_iterations)
    iteration.reference = iteration.start(0.0)
    iteration.record(iteration.norm)
    iteration.use(rung.strategy, rung.set_up().correct)
    iterate_until([ResidualCriterion(1e-4 * iteration.reference, np.inf)], iteration)
    return rung.system, iteration


def inflow(system, iteration):
    return Budget(system, iteration.iterate.solution()).flows()["x-"]


def test_it_goes_on_until_the_flows_are_right():
    system, iteration = roughly_solved()
    assert inflow(system, iteration) != pytest.approx(FLOW, rel=1e-3)
    assert iterate_until([found := FlowsCriterion(system, 1e-5, ["flows"])], iteration) is None
    assert abs(inflow(system, iteration) - FLOW) <= found.error <= 2e-5 * FLOW
    assert found.budget_of(iteration).flows()["x+"] == pytest.approx(-FLOW, rel=1e-5)
    iteration.step([])
    assert found.budget_of(iteration) is None


@pytest.mark.parametrize(("output", "accuracy"), [("flux", 1e-4), ("face_flux", 1e-9)])
def test_a_flux_on_faces_goes_down_to_rounding(output, accuracy):
    system, iteration = roughly_solved()
    iterate_until([FlowsCriterion(system, 1e-4, [output])], iteration)
    off = np.abs(Flux(system, iteration.iterate.solution(), 1).on_faces() * 40 / FLOW - 1).max()
    assert off < accuracy and iteration.is_above_rounding == (output == "flux")


def test_at_the_rounding_of_the_flows_it_stops():
    system, iteration = roughly_solved()
    assert iterate_until([FlowsCriterion(system, 1e-30, ["flows"])], iteration) is None
    assert iteration.count < 30 and not iteration.is_above_rounding


def test_out_of_iterations_it_does_not_fail_the_solve_but_says_how_far_off_it_is():
    system, iteration = roughly_solved(max_iterations=5)
    assert iterate_until([found := FlowsCriterion(system, 1e-5, ["flows"])], iteration) is None
    assert iteration.count == 5 and found.error >= abs(inflow(system, iteration) - FLOW) > 1e-5 * FLOW
