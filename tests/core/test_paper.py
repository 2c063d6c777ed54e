"""The paper's method."""

import numpy as np
import pytest
import torch
from torch.nn.functional import conv2d, interpolate

from benchmarks.assembly import assemble
from tests.helpers import assert_solves, ring
from ugrid_core import ConvectionDiffusion, Helmholtz, InvalidProblem, NotConverged, Poisson, Solver, solve
from ugrid_core.discretise import discretise
from ugrid_core.models.convolution import masked_convolution
from ugrid_core.models.paper import PaperUGrid, upsample
from ugrid_core.models.paper_operators import embed, paper_operators
from ugrid_core.training.coordinates import GainsAndShapes
from ugrid_protocol import gallery
from ugrid_protocol.problem import EQUATIONS


def in_the_papers_terms(problem):
    """Its operators, f and M·b, at spacing 1 and α = 1."""
    operator = discretise(problem).operator
    unit = problem.spacing[0] ** 2 / getattr(problem, "alpha", 1)
    f, b = (
        torch.tensor(embed(v))[None]
        for v in (problem.rhs * unit * operator.free, problem.boundary_values * ~operator.free)
    )
    return paper_operators(problem.equation, [operator]), f, b, unit


@pytest.mark.parametrize("equation", EQUATIONS)
def test_smoother_and_residual_are_those_of_the_matrix(equation):
    problem = gallery.problem("lock", equation, 65)
    system, (operators, f, b, unit) = assemble(problem), in_the_papers_terms(problem)
    u = b + torch.rand(b.shape, generator=torch.manual_seed(0)) * operators.interior
    left = system.rhs - system.matrix @ u[0].numpy()[system.free]
    assert operators.residual(u, f)[0].numpy()[system.free] == pytest.approx(operators.sign * unit * left, abs=1e-5)
    step = (operators.jacobi(u, f) + b - u)[0].numpy()
    assert step[system.free] == pytest.approx(left / system.matrix.diagonal(), abs=1e-5)
    assert not step[~system.free].any()


@pytest.mark.parametrize("equation", EQUATIONS)
def test_served_iterates_are_the_papers(equation):
    """The service runs the iteration on the residual; the paper runs it on u."""
    problem = gallery.problem("star", equation, (70, 90), method="ugrid-paper", max_iterations=3, rtol=0)
    operators, f, u, _ = in_the_papers_terms(problem)
    network, b = PaperUGrid(Solver().models.choose(problem).weights), u
    assert network.weights.numel() == 216
    for _ in range(3):
        u = network(operators, u, f, b).detach()
    with pytest.raises(NotConverged) as caught:
        solve(problem)
    assert caught.value.result.solution == pytest.approx(u[0, :70, :90].numpy(), abs=2e-4)


@pytest.mark.parametrize("equation", EQUATIONS)
def test_converges_on_the_gallery(equation):
    for name in gallery.NAMES:
        problem = gallery.problem(name, equation, 257, method="ugrid-paper", rtol=1e-4)
        result = solve(problem)
        assert (result.method, result.model) == ("ugrid-paper", f"ugrid-paper-{equation.replace('_', '-')}")
        assert assemble(problem).residual(result.solution) <= 1e-4


def test_reaches_float64_accuracy_on_any_shape_with_an_honest_estimate():
    problem = gallery.problem("poisson_square", size=(50, 77), method="ugrid-paper", rtol=1e-11)
    assert_solves(problem, solve(problem), 1e-8)
    rough = solve(problem, rtol=1e-4)
    assert rough.error_estimate == pytest.approx(np.abs(rough.solution - assemble(problem).solve()).max(), rel=0.3)


@pytest.mark.parametrize(
    ("key", "problem"),
    [
        ("wall_mask", Poisson(wall_mask=ring((9, 9)))),
        ("conductivity", Poisson(conductivity=1 + np.eye(9))),
        ("spacing", Poisson(shape=(9, 9), spacing=(1, 2))),
        ("scheme", ConvectionDiffusion(shape=(9, 9), scheme="upwind")),
        ("velocity_y", ConvectionDiffusion(shape=(9, 9), velocity_y=3)),
        ("k2", Helmholtz(shape=(9, 9), k2=1)),
    ],
)
def test_problems_outside_its_scope_are_refused(key, problem):
    with pytest.raises(InvalidProblem, match=f'^{key}: method ugrid-paper .*"auto"'):
        solve(problem, method="ugrid-paper")


@pytest.mark.parametrize("shape", [(1, 3, 3), (2, 5, 9), (3, 33, 65)])
def test_fast_convolution_has_torchs_values_and_gradients(shape):
    torch.manual_seed(0)
    mask = (torch.rand(shape) > 0.2) * torch.tensor(~ring(shape[1:])).float()
    x, kernel, weight = (
        torch.randn(shape, requires_grad=True),
        torch.randn(3, 3, requires_grad=True),
        torch.randn(shape),
    )
    outputs = (
        masked_convolution(x * mask, kernel, mask),
        mask * conv2d((x * mask)[:, None], kernel[None, None], padding=1)[:, 0],
    )
    ours, theirs = ([out, *torch.autograd.grad((out * weight).sum(), (x, kernel))] for out in outputs)
    for a, b in zip(ours, theirs, strict=True):
        assert torch.allclose(a, b, atol=1e-3)


def test_upsampling_is_bilinear():
    coarse, mask = torch.rand(1, 5, 9), torch.tensor(~ring((9, 17))).float()[None]
    expected = interpolate(coarse[None], (9, 17), mode="bilinear", align_corners=True)[0] * mask
    assert torch.allclose(upsample(coarse, mask), expected, atol=1e-6)


def test_training_coordinates_describe_the_shipped_weights_exactly():
    weights = torch.tensor(Solver().models.default("ugrid-paper", "poisson").weights)
    coordinates = GainsAndShapes(-1.0)
    assert torch.allclose(coordinates(coordinates.right_inverse(weights)), weights, atol=1e-4)
