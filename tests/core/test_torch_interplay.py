"""The differentiable solve among torch's other machinery, and the ways to give it a batch."""

import gc
import weakref

import numpy as np
import pandas as pd
import pytest
import torch
from torch.func import grad, grad_and_value, hessian, jacfwd, jacrev, jvp, vmap
from torch.utils.checkpoint import checkpoint

from ugrid_core.autograd import solve
from ugrid_core.inverse.batches import find_batch
from ugrid_core.prepared.operator import PreparedOperator
from ugrid_protocol import InputWarning, InvalidProblem

pytestmark = pytest.mark.filterwarnings("error::ugrid_protocol.InputWarning")

HELD = {"*": {"value": 0}}


def random(*shape, seed=0):
    return torch.from_numpy(np.random.default_rng(seed).uniform(1, 2, shape))


def field(kappa, value=0.5):
    return solve("poisson", rhs=-1.0, conductivity=kappa, sides={"x-": {"value": value}, "y+": {"value": 0}})


def loss(kappa, value=0.5):
    return field(kappa, value).square().sum()


def gradient(function, at):
    """By plain autograd, which test_autograd.py checks against finite differences."""
    leaf = at.clone().requires_grad_()
    return torch.autograd.grad(function(leaf), leaf)[0]


# Inputs that change between the passes


HOLDERS = {
    "numpy": lambda array: array,
    "pandas": lambda array: pd.DataFrame(array, copy=False),
    "tensor": torch.from_numpy,
    "memoryview": memoryview,
}


@pytest.mark.parametrize("holder", HOLDERS)
@pytest.mark.parametrize("key", ["alpha", "beta", "velocity_x", "boundary_values", "wall_mask", "boundary_mask"])
def test_an_input_may_change_before_the_backward_pass(key, holder):
    gradients = []
    for changes in (False, True):
        arrays = {name: random(7, 8).numpy() for name in ("alpha", "beta", "velocity_x", "boundary_values")}
        arrays["wall_mask"], arrays["boundary_mask"] = np.zeros((2, 7, 8), bool)
        arrays["wall_mask"][2, 2] = arrays["boundary_mask"][4, 5] = True
        leaves = {name: random(7, 8, seed=1).requires_grad_() for name in ("rhs", "velocity_y", "alpha") if name != key}
        u = solve("convection_diffusion", **arrays | leaves | {key: HOLDERS[holder](arrays[key])})
        if changes:
            arrays[key][:] = ~arrays[key] if "mask" in key else 5 * arrays[key]
        gradients.append(torch.autograd.grad(u.square().sum(), list(leaves.values())))
    assert all(map(torch.equal, *gradients))


def test_the_memory_of_a_differentiated_batch_may_change_too():
    kappa = random(2, 6, 7)
    expected = gradient(lambda k: solve("poisson", rhs=1.0, conductivity=k, shape=(6, 7)).sum(), kappa)
    u = solve("poisson", rhs=1.0, conductivity=kappa.requires_grad_(), shape=(6, 7))
    kappa.detach().numpy()[:, 3] = 9
    u.sum().backward()
    assert torch.equal(kappa.grad, expected)


def test_the_solution_may_be_changed_in_place():
    kappa = random(4, 5)
    assert torch.allclose(gradient(lambda k: field(k).mul_(2).square().sum(), kappa), 4 * gradient(loss, kappa))


# What is kept, and for how long


@pytest.fixture
def states(monkeypatch):
    """The solves whose state is alive. The cycle collector is off, since a training loop cannot count on it."""
    alive, original = weakref.WeakSet(), PreparedOperator.rung
    monkeypatch.setattr(PreparedOperator, "rung", lambda self: alive.add(self) or original(self))
    gc.disable()
    yield alive
    gc.enable()


@pytest.mark.parametrize("n", [6, 64])
def test_a_kept_loss_holds_no_state_after_the_last_backward_pass(n, states):
    kappa, rhs = random(n, n).requires_grad_(), np.ones((n, n))
    kept, given = solve("poisson", rhs=rhs, conductivity=kappa).sum(), weakref.ref(rhs)
    del rhs
    (first,) = torch.autograd.grad(kept, kappa, retain_graph=True)
    assert len(states) == 1
    kept.backward()
    assert not states and given() is None and torch.equal(kappa.grad, first)
    with pytest.raises(RuntimeError, match="a second time"):
        kept.backward()


def test_mapped_solves_are_freed_too(states):
    kept = vmap(loss)(random(3, 4, 5).requires_grad_()).sum()
    assert len(states) == 3
    kept.backward()
    assert not states


@pytest.mark.parametrize("reentrant", [False, True])
def test_checkpoints(reentrant, states):
    kappa = random(5, 6).requires_grad_()
    kept = checkpoint(loss, kappa, use_reentrant=reentrant)
    kept.backward()
    assert not states and torch.equal(kappa.grad, gradient(loss, kappa.detach()))


def test_hooks_may_copy_what_is_saved():
    kappa = random(5, 6)
    with torch.autograd.graph.saved_tensors_hooks(lambda tensor: tensor.detach().clone(), lambda tensor: tensor):
        hooked = gradient(loss, kappa)
    assert torch.equal(hooked, gradient(loss, kappa))


# Compilation and mixed precision


@pytest.mark.parametrize("backward_inside", [False, True])
def test_a_compiled_function_may_solve(backward_inside):
    def step(log_kappa):
        total = loss(log_kappa.exp())
        if backward_inside:
            total.backward()
        return total

    torch.compiler.reset()
    leaf = random(5, 6).requires_grad_()
    total = torch.compile(step, backend="aot_eager")(leaf)
    if not backward_inside:
        total.backward()
    assert torch.allclose(leaf.grad, gradient(lambda x: loss(x.exp()), leaf.detach()))


def test_a_grad_scaler_skips_steps_until_its_scale_fits():
    kappa = random(5, 6).float().requires_grad_()
    start, expected = kappa.detach().clone(), gradient(loss, kappa.detach())
    optimiser, scaler = torch.optim.SGD([kappa], 1e-3), torch.amp.GradScaler("cpu", 2.0**127, backoff_factor=2.0**-60)
    for fits in (False, True):
        optimiser.zero_grad()
        scaler.scale(loss(kappa)).backward()
        scaler.step(optimiser)
        scaler.update()
        assert scaler.get_scale() == 2.0**67
        assert torch.allclose(kappa, start - 1e-3 * expected * fits)


@pytest.mark.parametrize("bad", [np.inf, np.nan])
def test_a_gradient_that_is_not_finite_spoils_only_what_it_reaches(bad):
    rhs, kappa, weights = random(2, 5, 6).requires_grad_(), torch.tensor(2.0, requires_grad=True), random(2, 5, 6)
    weights[1, 2, 2] = bad
    solve("poisson", rhs=rhs, conductivity=kappa, batched=["rhs"]).backward(weights)
    assert rhs.grad[0].isfinite().all() and rhs.grad[1].isnan().all() and kappa.grad.isnan()


@pytest.mark.parametrize("scale", [2.0**-1000, 2.0**1000])
def test_a_loss_may_have_any_scale(scale):
    kappa = random(5, 6)
    assert torch.allclose(gradient(lambda k: scale * loss(k), kappa) / scale, gradient(loss, kappa))


# torch.func


def test_grad_and_vmap_in_either_order():
    kappas = random(3, 4, 5)
    expected = torch.stack([gradient(loss, kappa) for kappa in kappas])
    assert torch.equal(grad(loss)(kappas[1]), expected[1])
    assert torch.equal(vmap(field, in_dims=2)(kappas.movedim(0, 2)), torch.stack([field(kappa) for kappa in kappas]))
    assert torch.allclose(vmap(grad(loss))(kappas), expected)
    assert torch.allclose(grad(lambda k: vmap(loss)(k).sum())(kappas), expected)
    assert torch.allclose(gradient(lambda k: vmap(loss)(k).sum(), kappas), expected)


def test_nested_maps_over_different_inputs():
    kappas, values = random(2, 4, 5), random(3)
    found = vmap(vmap(grad(loss), (None, 0)), (0, None))(kappas, values)
    for i, j in np.ndindex(2, 3):
        assert torch.allclose(found[i, j], gradient(lambda k, value=values[j]: loss(k, value), kappas[i]))


def test_jacobians():
    kappas = random(2, 3, 4)
    expected = torch.stack([torch.autograd.functional.jacobian(field, kappa) for kappa in kappas])
    assert torch.allclose(jacrev(field)(kappas[0]), expected[0])
    assert torch.allclose(vmap(jacrev(field))(kappas), expected)


def test_a_value_from_within_grad_has_its_own_gradient():
    def value_of(kappa):
        return grad_and_value(lambda value: loss(1 * kappa, value))(torch.tensor(0.5).double())[1]

    kappa = random(4, 5)
    assert torch.allclose(grad(value_of)(kappa), gradient(loss, kappa))
    assert torch.allclose(gradient(value_of, kappa), gradient(loss, kappa))


def test_what_is_not_differentiable_is_refused_under_vmap_too():
    def walled(distance):
        return solve("poisson", rhs=1.0, wall_distance=distance).sum()

    with pytest.raises(InvalidProblem, match="wall_distance: needs a gradient"):
        grad(lambda distances: vmap(walled)(distances).sum())(random(2, 5, 5))
    with pytest.raises(InvalidProblem, match="conductivity: needs a gradient, but holds 0"):
        vmap(grad(loss))(torch.eye(4).expand(2, 4, 4))


@pytest.mark.parametrize(
    ("name", "transformed"),
    [
        ("forward mode", lambda kappa: jvp(loss, (kappa,), (kappa,))),
        ("forward mode", jacfwd(loss)),
        ("forward mode", hessian(loss)),
        ("second derivatives", jacrev(grad(loss))),
    ],
)
def test_other_derivatives_are_refused_by_name(name, transformed):
    with pytest.raises(InvalidProblem) as caught:
        transformed(random(3, 3))
    assert caught.value.key == name


@pytest.mark.parametrize("key", ["outputs", "probes"])
def test_other_results_are_refused_by_name(key):
    with pytest.raises(InvalidProblem, match=f"{key}: is given, but only the solution"):
        solve("poisson", rhs=random(5, 5), **{key: [[1, 1]]})


# Batches


def held_at(values, size, **more):
    """With one side held and the others insulated, u is that side's value if it is uniform."""
    return solve("poisson", conductivity=torch.ones(size), sides={"x-": {"value": values}}, **more)


def test_a_value_as_long_as_the_side_and_the_batch():
    values = random(4)
    with pytest.warns(InputWarning, match=r"profile.*one number for each.*'conductivity', 'sides.x-.value'") as caught:
        guessed = held_at(values, (4, 4, 6), spacing=(1, 1))
    assert caught[0].filename == __file__
    assert torch.equal(guessed, held_at(values, (4, 6)).expand(4, 4, 6))
    assert torch.equal(guessed, held_at(values, (4, 4, 6), batched=["conductivity"]))
    each = held_at(values, (4, 4, 6), batched=["conductivity", "sides.x-.value"])
    assert torch.allclose(each, values[:, None, None].expand(4, 4, 6))


def test_a_value_as_long_as_another_side_is_a_batch():
    values = random(6)
    assert torch.allclose(held_at(values, (6, 4, 6), shape=(4, 6)), values[:, None, None].expand(6, 4, 6))


def test_a_value_for_all_sides_is_compared_with_those_that_it_decides():
    values, keys = random(4), {"shape": (4, 6)}
    assert solve("poisson", sides={"*": {"value": values}, "y": "insulated"}, **keys).shape == (4, 6)
    assert solve("poisson", sides={"*": {"value": values}, "x": {"flux": 0}}, **keys).shape == (4, 4, 6)


@pytest.mark.parametrize(
    "said", [{"shape": (5, 6)}, {"spacing": (1, 1)}, {"beta": np.zeros((5, 6))}, {"shape": (5, 6), "batched": ["rhs"]}]
)
def test_images_with_one_channel_are_2d_problems(said):
    def one(rhs, **more):
        return solve("convection_diffusion", rhs=rhs, sides=HELD, **more)

    rhs = random(3, 1, 5, 6)
    assert torch.equal(one(rhs, **said), torch.stack([one(each) for each in rhs[:, 0]])[:, None])
    expected = gradient(lambda f: one(f, shape=(5, 6)).square().sum(), rhs[:, 0])
    assert torch.equal(gradient(lambda f: one(f, **said).square().sum(), rhs), expected[:, None])


@pytest.mark.parametrize("shape", [(3, 1, 5, 6), (1, 5, 6), (3, 5, 6, 1)])
def test_thin_volumes_are_warned_of_unless_they_are_stated(shape):
    rhs = random(*shape)
    with pytest.warns(InputWarning, match=r"one cell thick.*2D problems.*shape=\(5, 6\)"):
        guessed = solve("poisson", rhs=rhs, sides=HELD)
    for said in ({"shape": shape[-3:]}, {"batched": ["rhs"] if len(shape) == 4 else []}, {"conductivity_z": 1}):
        assert torch.allclose(guessed, solve("poisson", rhs=rhs, sides=HELD, **said))


@pytest.mark.parametrize(
    ("count", "keys"), [(3, {"conductivity": random(3)}), (4, {"sides": {"x-": {"value": random(4)}}})]
)
def test_a_volume_beside_what_would_fit_a_batch_is_warned_of(count, keys):
    with pytest.warns(InputWarning, match="read as a volume.*batch of 3 2D problems"):
        assert solve("poisson", rhs=random(3, 4, 5), **keys).shape == (count, 3, 4, 5)
    assert solve("poisson", rhs=random(3, 4, 5), shape=(4, 5), **keys).shape == (3, 4, 5)


def test_with_a_list_nothing_else_is_a_batch():
    with pytest.raises(InvalidProblem, match=r"sides.x-.value: has shape \[3\]"):
        held_at(random(3), (3, 4, 6), batched=["conductivity"])


@pytest.mark.parametrize(
    ("batched", "cause"),
    [
        ("rhs", "is not a list"),
        (["rsh"], "'rsh', which is not a field.*Choose among: rhs, conductivity"),
        (["spacing"], "'spacing', which is not a field"),
        ([["rhs"]], "which is not a field"),
        (["boundary_values"], "a single value"),
        (["conductivity"], "neither numbers nor grids"),
    ],
)
def test_a_bad_list_is_refused(batched, cause):
    keys = {"rhs": random(2, 4, 5), "conductivity": random(4, 5), "boundary_values": 1, "spacing": (1, 1)}
    with pytest.raises(InvalidProblem, match=f"batched: .*{cause}"):
        solve("poisson", batched=batched, **keys)


def test_a_table_of_profiles_is_taken_row_by_row():
    profiles = random(4, 4)
    assert torch.equal(held_at(pd.DataFrame(profiles.numpy()), (4, 6)), held_at(profiles, (4, 6)).float())


@pytest.mark.parametrize("other", [{"rhs": np.ones((4, 5))}, {"shape": (4, 5)}, {"velocity_x": np.ones((4, 6))}])
def test_a_velocity_on_faces_does_not_give_the_grids_shape(other):
    inputs = {"velocity_y": np.ones((5, 5)), "sides.x-.value": np.ones(4), "sides.x+.value": np.ones(5)}
    assert find_batch(inputs | other, None).keys == ("sides.x+.value",)


def test_a_fault_in_a_batch_names_its_problem():
    sources = torch.ones(3, 9, 9)
    sources[2, 4, 4] = torch.nan
    with pytest.raises(InvalidProblem, match=r"holds nan at \[4, 4\], where it is read, in problem 2 of the batch"):
        solve("poisson", source=sources, batched=["source"])


def test_a_batch_with_one_operator_builds_its_levels_once(states):
    sources, kappa = random(3, 64, 64).requires_grad_(), random(64, 64)
    u = solve("poisson", source=sources, conductivity=kappa, batched=["source"])
    assert len(states) == 1
    assert torch.allclose(u[2], solve("poisson", source=sources[2].detach(), conductivity=kappa), rtol=1e-6)
