"""Gradients against finite differences, and SciPy's operator against SciPy's own LU."""

import numpy as np
import pytest
import torch
from scipy.sparse.linalg import cg, eigsh, gmres, lobpcg

from benchmarks.assembly import assemble
from benchmarks.problems import coordinates
from benchmarks.random_problems import random_problem
from tests.helpers import ring
from ugrid_core import InvalidProblem, NotConverged, Poisson, linear_system
from ugrid_core.autograd import solve
from ugrid_core.backends.cpu import CpuBackend
from ugrid_protocol import InputWarning

EQUATIONS = ["poisson", "helmholtz", "convection_diffusion"]


def fields(equation, shape, *more):
    rng = np.random.default_rng(0)
    own = {
        "poisson": ["conductivity", "conductivity_x"],
        "helmholtz": ["conductivity", "k2"],
        "convection_diffusion": ["alpha", "beta", *(f"velocity_{name}" for name in "zyx"[-len(shape) :])],
    }
    found = {key: rng.uniform(0.5, 1.5, shape) for key in ("rhs", *own[equation], *more)}
    return {
        key: values * (rng.choice([-1, 1], shape) if "velocity" in key else 0.1 if key == "k2" else 1)
        for key, values in found.items()
    }


def check(equation, inputs, **fixed):
    """`inputs` may hold keys like sides.x-.value."""

    def function(*tensors):
        keys, sides = (
            {},
            {name: side if isinstance(side, str) else dict(side) for name, side in fixed.get("sides", {}).items()},
        )
        for key, tensor in zip(inputs, tensors, strict=True):
            if key.startswith("sides."):
                sides.setdefault(key.split(".")[1], {})[key.split(".")[2]] = tensor
            else:
                keys[key] = tensor
        return solve(equation, **fixed | keys | ({"sides": sides} if sides else {}))

    tensors = [torch.tensor(values, dtype=torch.float64, requires_grad=True) for values in inputs.values()]
    assert torch.autograd.gradcheck(function, tensors, atol=1e-7, rtol=1e-5)


@pytest.mark.parametrize("equation", EQUATIONS)
@pytest.mark.parametrize("curved", [False, True])
def test_gradients_on_nodes_with_walls(equation, curved):
    y, x = coordinates((6, 7))
    wall, fixed = np.hypot(y - 0.2, x - 0.15) - 0.22, np.hypot(y - 0.7, x - 0.7) - 0.2
    shapes = (
        {"wall_distance": wall, "boundary_distance": fixed}
        if curved
        else {"wall_mask": wall <= 0, "boundary_mask": fixed <= 0}
    )
    inputs = fields(equation, y.shape, "boundary_values", "wall_flux", "wall_h", "wall_ambient", "initial_guess")
    check(equation, inputs, spacing=(0.7, 0.5), **shapes)


@pytest.mark.parametrize(
    ("equation", "more"), [*((name, {}) for name in EQUATIONS), (EQUATIONS[2], {"scheme": "upwind"})]
)
@pytest.mark.parametrize("geometry", ["plane", "axisymmetric", "periodic", "volume"])
def test_gradients_on_cells_with_sides(equation, more, geometry):
    shape = (2, 3, 3) if geometry == "volume" else (4, 5)
    face = np.linspace(1, 2, np.prod(shape[:-1])).reshape(shape[:-1])
    wall, held = np.zeros((2, *shape), bool)
    wall.flat[1] = held.flat[-2] = True
    inputs = fields(equation, shape, "boundary_values", "wall_flux") | {"sides.x+.h": face, "sides.x+.ambient": 0.3}
    inputs |= {"sides.x-.flux": face} if geometry != "axisymmetric" else {}
    inputs |= {"sides.*.value": 0.8} if geometry != "periodic" else {}
    sides = {"y": "periodic"} if geometry == "periodic" else {"y+": "insulated"}
    check(
        equation,
        inputs,
        sides=sides,
        wall_mask=wall,
        boundary_mask=held,
        axisymmetric=geometry == "axisymmetric",
        spacing=0.6,
        **more,
    )


@pytest.mark.parametrize("scheme", ["central", "upwind"])
@pytest.mark.parametrize("geometry", ["plane", "axisymmetric", "curved", "volume"])
def test_gradients_by_a_source_and_by_velocities_on_faces(scheme, geometry):
    shape, rng = (2, 3, 3) if geometry == "volume" else (4, 5), np.random.default_rng(1)
    inputs = {"source": rng.random(shape), "alpha": 1 + rng.random(shape), "sides.x+.h": 0.7, "sides.y-.value": 0.3}
    for axis, name in enumerate("zyx"[-len(shape) :]):
        faces = [n + (each == axis) for each, n in enumerate(shape)]
        inputs[f"velocity_{name}"] = rng.uniform(0.2, 1, faces) * rng.choice([-1, 1], faces)
    wall = np.zeros(shape, bool)
    wall.flat[1] = True
    keys = {"wall_mask": wall, "sides": {"x+": {"ambient": 2}}, "axisymmetric": geometry == "axisymmetric"}
    if geometry == "curved":
        y, x = coordinates(shape)
        keys |= {"boundary_distance": np.hypot(y - 0.7, x - 0.6) - 0.3, "boundary_values": 1.5}
    with pytest.warns(InputWarning, match="faces of walls"):
        check("convection_diffusion", inputs, scheme=scheme, spacing=0.6, **keys)


def test_a_periodic_face_has_one_gradient_and_a_mixed_flow_has_none():
    def function(faces):
        keys = {"source": np.arange(12.0).reshape(3, 4), "sides": {"x": "periodic", "y-": {"value": 0}}}
        return solve("convection_diffusion", velocity_x=torch.cat([faces, faces[:, :1]], 1), **keys)

    assert torch.autograd.gradcheck(function, torch.rand(3, 4, dtype=torch.float64, requires_grad=True))
    centres = torch.ones(3, 4, requires_grad=True)
    with pytest.raises(InvalidProblem, match="velocity_y: needs a gradient, but is at the centres"):
        solve("convection_diffusion", velocity_x=np.ones((3, 5)), velocity_y=centres, beta=1, sides={}).sum().backward()


@pytest.mark.parametrize("axisymmetric", [False, True])
def test_gradients_in_closed_regions(axisymmetric):
    inputs, wall = fields("poisson", (5, 5)), np.zeros((5, 5), bool)
    wall[2] = True
    radius = np.arange(5) + 0.5 if axisymmetric else np.ones(5)
    for part in (np.s_[:2], np.s_[3:]):
        inputs["rhs"][part] -= (inputs["rhs"][part] * radius).mean() / radius.mean()
    check("poisson", inputs, wall_mask=wall, sides={"*": "insulated"}, axisymmetric=axisymmetric)


def test_a_closed_region_without_a_source_still_has_its_gradient():
    keys, weights = {"wall_mask": ring((6, 6))}, torch.arange(36.0).double().reshape(6, 6)
    gradients = []
    for size in (0, 1):
        f = torch.zeros(6, 6, dtype=torch.float64)
        f[1, 1], f[4, 4] = size, -size
        gradients += torch.autograd.grad((solve("poisson", rhs=f.requires_grad_(), **keys) * weights).sum(), f)
    assert gradients[0].abs().max() > 1 and torch.allclose(*gradients)


def test_numbers_and_batches():
    inputs = {"rhs": np.random.default_rng(0).random((2, 4, 5)), "conductivity": np.array([1.0, 2.0]), "k2": 0.1}
    check("helmholtz", inputs | {"sides.x-.value": np.ones((2, 4))}, shape=(4, 5))
    f, mask = torch.rand(3, 9, 9), torch.zeros(9, 9, dtype=bool)
    u = solve("poisson", rhs=f, boundary_mask=mask)
    assert u.dtype == torch.float32 and torch.equal(u[1], solve("poisson", rhs=f[1]))
    assert not torch.allclose(u, solve("poisson", rhs=f))  # which is a volume


@pytest.mark.parametrize(
    ("equation", "shape", "contrast"),
    [(EQUATIONS[0], (90, 70), 3), (EQUATIONS[0], (20, 21, 22), 1e4), (EQUATIONS[2], (90, 70), 3)],
)
def test_gradients_from_cycles_are_those_from_lu(equation, shape, contrast):
    inputs, gradients = fields(equation, shape), []
    inputs["alpha" if "alpha" in inputs else "conductivity"] = contrast ** inputs["rhs"]
    for method in ("ugrid", "direct"):
        tensors = {key: torch.tensor(values, requires_grad=True) for key, values in inputs.items()}
        loss = solve(equation, **tensors, sides={"x": {"value": 1}}, spacing=0.1, method=method).square().sum()
        gradients.append(torch.autograd.grad(loss, list(tensors.values())))
    for ours, exact in zip(*gradients, strict=True):
        assert (ours - exact).abs().max() < 1e-4 * exact.abs().max()


def test_the_backward_pass_builds_no_levels(monkeypatch):
    kappa = (1 + torch.rand(80, 80)).requires_grad_()
    u = solve("poisson", rhs=-1.0, conductivity=kappa)
    monkeypatch.setattr(CpuBackend, "hierarchy", lambda *_: pytest.fail("it built levels"))
    u.sum().backward()
    assert (kappa.grad[1:-1, 1:-1] <= 1e-3).all() and kappa.grad.sum() < 0


@pytest.mark.parametrize("key", ["boundary_mask", "wall_distance", "spacing", "conductivity"])
def test_what_is_not_differentiable_is_refused_by_name(key):
    value = torch.ones(()) if key == "spacing" else torch.eye(5)
    with pytest.raises(InvalidProblem, match=f"{key}: needs a gradient"):
        solve("poisson", rhs=torch.ones(5, 5), **{key: value.requires_grad_()})


def test_second_derivatives_are_refused():
    kappa = torch.ones(5, 5, requires_grad=True)
    (gradient,) = torch.autograd.grad(solve("poisson", rhs=1.0, conductivity=kappa).sum(), kappa, create_graph=True)
    with pytest.raises(InvalidProblem, match="second derivatives"):
        gradient.sum().backward()


def test_a_failed_solve_raises_forward_and_backward():
    with pytest.raises(NotConverged):
        solve("poisson", rhs=torch.rand(80, 80), max_iterations=1)
    u = solve("poisson", rhs=torch.zeros(80, 80, requires_grad=True), max_iterations=1)
    with pytest.raises(NotConverged):
        u.sum().backward()


@pytest.mark.parametrize("seed", range(40))
def test_the_linear_system_is_the_independent_one(seed):
    problem = random_problem(seed, 24, gentle=True)
    system, expected = linear_system(problem), assemble(problem).balanced()
    factor = (1 if problem.equation == "convection_diffusion" else -1) / expected.volume
    matrix = expected.matrix.toarray() * factor[:, None]
    assert np.array_equal(system.free, expected.free)
    assert np.allclose(system.matrix.toarray(), matrix, 1e-9, 1e-13 * np.abs(matrix).max(initial=0))
    assert np.allclose(system.rhs, expected.rhs * factor, 1e-9, 1e-11 * np.abs(system.rhs).max(initial=0))
    if system.free.any() and (expected.closed < 0).all() and np.linalg.cond(matrix) < 1e7:
        b = np.random.default_rng(0).normal(size=len(matrix))
        for inverse, dense in ((system.inverse, matrix), (system.inverse.T, matrix.T)):
            exact = np.linalg.solve(dense, b)
            assert np.abs(inverse @ b - exact).max() < 1e-7 * np.abs(exact).max()


def test_scipy_takes_the_inverse():
    y, x = coordinates(97)
    system = linear_system(Poisson(boundary_mask=(x >= 0.5) & (y >= 0.5), rhs=1, spacing=2 / 96))
    matrix, inverse = system.matrix, system.inverse
    exact = np.sort(eigsh(matrix.tocsc(), 6, sigma=0)[0])
    assert np.sort(eigsh(matrix, 6, sigma=0, OPinv=inverse)[0]) == pytest.approx(exact, rel=1e-9)
    assert -exact[-1] == pytest.approx(9.6397, rel=2e-3)  # the L-shaped membrane's lowest mode
    start = np.random.default_rng(0).normal(size=(matrix.shape[0], 2))
    assert np.sort(-lobpcg(-matrix, start, M=-inverse, largest=False, tol=1e-5, maxiter=40)[0]) == pytest.approx(
        exact[-2:], rel=1e-8
    )
    for krylov, sign in ((cg, -1), (gmres, 1)):
        u, failed = krylov(sign * matrix, sign * system.rhs, M=sign * inverse, maxiter=2, rtol=1e-7)
        assert not failed and np.abs(matrix @ u - system.rhs).max() < 1e-6
