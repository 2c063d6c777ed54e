"""Permeability, against closed forms, published figures and a direct solve."""

import numpy as np
import pytest

from benchmarks.judging import sweep, wrong_in_silence
from benchmarks.stokes.direct import flows, mirrored, tensor_of
from benchmarks.stokes.lattices import PUBLISHED, relative_error
from benchmarks.stokes.sweep import judge
from ugrid_core import (
    AccuracyWarning,
    ConvectionDiffusion,
    InputWarning,
    InvalidProblem,
    NotConverged,
    Poisson,
    Solver,
    Stokes,
    permeability,
    solve,
)
from ugrid_core.backends.cpu import CpuBackend
from ugrid_core.backends.reference import TorchBackend
from ugrid_core.stokes.system import stokes_system
from ugrid_protocol.gallery.volumes import smooth_noise

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:The throats")


def blobs(shape, porosity=0.75):
    noise = smooth_noise(shape, 1.5, 0)
    return noise > np.quantile(noise, 1 - porosity)


def slit(gap, period, length=5):
    return np.tile((np.arange(period) - 1) % period < gap, (length, 1))


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize(("gap", "depth", "spacing"), [(1, (), (1, 1)), (9, (), (7e-6, 2e-6)), (6, (3,), (0.1, 30, 2))])
def test_a_slit_has_its_closed_form(periodic, gap, depth, spacing):
    pores = np.broadcast_to(slit(gap, 12), (*depth, 5, 12))
    found = permeability(pores, "y", spacing=spacing, periodic=periodic, tolerance=1e-7)
    assert found.permeability == pytest.approx(gap**3 / 144 * (1 + 2 / gap**2) * spacing[-1] ** 2, rel=1e-6)
    assert (found.axis, found.porosity, found.percolates) == (len(depth), gap / 12, True) and found.error < 1e-7


def test_a_square_duct_has_its_series():
    odd = np.arange(1, 99, 2)
    exact = (1 - 192 / np.pi**5 * (np.tanh(odd * np.pi / 2) / odd**5).sum()) / 12
    duct = np.pad(np.ones((2, 60, 60), bool), [(0, 0), (1, 1), (1, 1)])
    assert permeability(duct, spacing=1 / 60).permeability * (62 / 60) ** 2 == pytest.approx(exact, rel=2e-3)


@pytest.mark.parametrize(("dimensions", "solid"), PUBLISHED)
def test_lattices_come_near_their_published_figures(dimensions, solid):
    assert abs(relative_error(dimensions, solid, {2: 400, 3: 64}[dimensions])) < {2: 0.01, 3: 0.03}[dimensions]


@pytest.mark.parametrize("shape", [(20, 17), (7, 8, 9)])
def test_mirrored_sides_stand_for_the_mirrored_image(shape):
    pores = blobs(shape)
    whole = permeability(mirrored(pores), "all", periodic=True, tolerance=1e-6)
    found = [each.permeability for each in permeability(pores, "all", tolerance=1e-6)]
    assert whole.tensor == pytest.approx(np.diag(found), rel=1e-5, abs=1e-6 * max(found))


def test_slanted_channels_give_a_symmetric_tensor_with_no_flow_across_them():
    pores = np.subtract(*np.mgrid[:24, :24]) % 12 < 7
    tensor = permeability(pores, "all", periodic=True).tensor
    assert (tensor == tensor.T).all() and tensor == pytest.approx(tensor_of(flows(pores, (1, 1))), rel=1e-3)
    assert tensor @ [1, -1] == pytest.approx(0, abs=2e-3 * tensor.max())


def test_pores_that_touch_both_sides_need_not_lead_round_a_periodic_image():
    pores = np.eye(8, dtype=bool)[:, 2:] | np.eye(8, k=1, dtype=bool)[:, 2:]
    assert permeability(pores, "x").percolates
    found = permeability(pores, "x", periodic=True, solution=True)
    assert (found.permeability, found.percolates, found.error) == (0, False, 0) and not found.result.face_flux_x.any()


def test_closed_pores_and_dead_ends_do_no_harm():
    pores = slit(6, 16, 9)
    alone = permeability(pores, tolerance=1e-7).permeability
    pores[3:6, 9:11] = pores[:5, 13:15] = True
    found = permeability(pores, tolerance=1e-7, solution=True)
    assert found.permeability == pytest.approx(alone) and found.porosity == pores.mean()
    assert found.pressure[:, 3] == pytest.approx(8.5 - np.arange(9), abs=1e-3) and found.pressure[2, 13] == 9
    assert permeability(np.zeros((4, 4), bool)).permeability == 0


@pytest.mark.parametrize("periodic", [False, True])
def test_the_velocity_has_the_mean_of_the_figure_and_conserves_in_a_convection_problem(periodic):
    pores = blobs((16, 18, 20))
    found = permeability(pores, "x", spacing=1e-5, periodic=periodic, solution=True)
    through = found.velocities["velocity_x"].mean(axis=(0, 1))
    assert through == pytest.approx(found.permeability, rel=1e-3) and np.ptp(through) < 1e-12 * through[0]
    sides = {"x-": {"value": 1}, "x+": "insulated", "*": "periodic" if periodic else "insulated"}
    keys = {"wall_mask": ~pores, "spacing": 1e-5, "alpha": 1e-17, "scheme": "upwind", "sides": sides, "source": 1e-7}
    reached = solve(Poisson(wall_mask=~pores, sides=sides)).solution > 0.5
    keys["wall_mask"] = ~reached
    budget = solve(ConvectionDiffusion(**found.velocities, **keys, outputs=["flows"])).flows
    assert budget["source"] == pytest.approx(reached.sum() * 1e-22) == -budget["x-"] - budget["x+"]


def lone_solids(shape, index):
    pores = np.ones(shape, bool)
    pores[index] = False
    return pores


@pytest.mark.parametrize("tolerance", [0.1, 1e-3])
@pytest.mark.parametrize(
    ("pores", "keys", "direct"),
    [
        (lone_solids((100, 100), (40, 40)), {}, 3606.86),
        (lone_solids((64, 64), (33, 33)), {"periodic": True}, 1292.55),
        (lone_solids((32, 32, 32), (10, 10)), {"axis": 2}, 554.94),
        (np.random.default_rng(0).random((100, 100)) > 0.001, {}, 276.02),
    ],
)
def test_open_space_round_lone_solid_cells(pores, keys, direct, tolerance):
    assert permeability(pores, tolerance=tolerance, **keys).permeability == pytest.approx(direct, rel=tolerance)


def test_narrow_throats_are_warned_of_even_between_wide_pores():
    pores = slit(30, 32, 60)
    assert permeability(pores).throat_width == pytest.approx(30, rel=0.01)
    pores[20:40, 3:] = False
    with pytest.warns(InputWarning, match="only about [23]"):
        permeability(pores)


def test_a_tolerance_that_float32_cannot_reach_is_warned_of():
    pores = blobs((60, 60))
    with pytest.warns(AccuracyWarning, match="may be off by .* gains no more"):
        permeability(pores, spacing=[1, 1000], axis="x", tolerance=1e-8)


def test_too_few_iterations_fail_with_a_figure_and_its_error():
    with pytest.raises(NotConverged, match=r"may be off by .* Raise max_iterations") as missed:
        permeability(blobs((40, 40)), max_iterations=7)
    rough = missed.value.result.permeability
    assert abs(rough.permeability / permeability(blobs((40, 40))).permeability - 1) < rough.error
    with pytest.raises(NotConverged, match="not known even roughly"):
        permeability(blobs((40, 40)), max_iterations=0)


@pytest.mark.parametrize(
    ("keys", "key", "said"),
    [
        ({"pores": np.ones((4, 4), bool)}, "pores", "no solid"),
        ({"pores": np.arange(4).reshape(2, 2)}, "pores", "2"),
        ({"axis": "z"}, "axis", "not an axis"),
        ({"rtol": 1e-3}, "rtol", "does not belong to stokes"),
        ({"outputs": ["flows"]}, "outputs", "does not have"),
        ({"axis": "all", "outputs": ["solution"]}, "axis", "one flow"),
        ({"spacing": [1, 1e4]}, "spacing", "stretches"),
    ],
)
def test_a_refusal_names_the_key(keys, key, said):
    with pytest.raises(InvalidProblem, match=said) as refusal:
        Stokes(**{"pores": slit(2, 4)} | keys)
    assert refusal.value.key == key


def test_a_volume_that_cannot_fit_is_refused_before_it_starts():
    with pytest.raises(MemoryError, match="GiB"):
        Solver(solve_memory=2**20).permeability(blobs((30, 30, 30)))


@pytest.mark.parametrize("shape", [(19, 37), (6, 1, 21)])
@pytest.mark.parametrize("open_axis", [None, 0, 1])
def test_the_kernels_match_their_torch_definition(shape, open_axis):
    system, rng, found = (
        stokes_system(blobs(shape), (1.0, 2.5, 1.5)[: len(shape)], open_axis),
        np.random.default_rng(0),
        [],
    )
    fields = [[rng.normal(size=system.shape) * (codes != 0) for codes in (*system.faces, system.pores)] for _ in "xy"]
    for kernels in (CpuBackend().stokes(system), TorchBackend().stokes(system)):
        (x, y), r = ([*map(kernels.from_host, block)] for block in fields), kernels.zeros()
        sums = [kernels.apply(x, 0.5, y, -2.0), *kernels.measure(x, 1, r), kernels.dot(x, y)]
        kernels.combine(r, 3.0, (0.25, y), (-1.0, y))
        found.append((sums, [kernels.to_host(part)[(slice(1, -1),) * len(shape)] for part in r]))
    assert found[0][0] == pytest.approx(found[1][0], rel=1e-4) and np.allclose(found[0][1], found[1][1], atol=1e-4)


def test_the_torch_back_end_finds_the_same_flow():
    ours, theirs = (Solver(backend=name).permeability(blobs((9, 10, 11)), solution=True) for name in ("numba", "torch"))
    assert theirs.permeability == pytest.approx(ours.permeability, rel=1e-5)
    assert np.allclose(theirs.pressure, ours.pressure, atol=0.05) and theirs.result.backend == "torch"


@pytest.mark.timeout(1200)
def test_random_images_are_never_wrong_in_silence(full):
    judged = sweep(judge, range(5000), 40) if full else sweep(judge, range(120), 24)
    assert wrong_in_silence(judged) == [] and len({name for each in judged for name in each.sizes}) == 4
    assert {each.outcome for each in judged} == {"solved", "no path"}
