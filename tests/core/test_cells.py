"""Grids of cells: which nodes share a coarse value, the cycle on such levels, and its learned weights."""

import itertools
from dataclasses import replace

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from benchmarks import media
from benchmarks.assembly import assemble, effective_conductivity
from benchmarks.problems import coordinates
from ugrid_core import ConvectionDiffusion, Helmholtz, Poisson, Solver, solve, transport
from ugrid_core.backends.cpu import CpuBackend
from ugrid_core.backends.reference import TorchBackend
from ugrid_core.discretise import discretise
from ugrid_core.levels.connected import build_levels
from ugrid_core.models import media as media_weights
from ugrid_core.models import volume
from ugrid_core.native import cores
from ugrid_core.native.cells import STRAY, is_main
from ugrid_core.training import Recipe, train
from ugrid_protocol import gallery
from ugrid_protocol.gallery.volumes import smooth_noise

ENDS = {"x-": {"value": 1}, "x+": {"value": 0}}
SIDES = [{"value": 1}, {"h": 1, "ambient": 0}, "insulated", "periodic", "periodic"]


def levels_of(problem):
    return build_levels(system := discretise(problem), system.traits)


@pytest.mark.parametrize("shape", [(41, 70), (9, 12, 35)])
def test_the_main_nodes_of_a_cell_touch_one_another(shape):
    pores = np.random.default_rng(0).random(shape) > 0.35
    system = discretise(Helmholtz(conductivity=pores, k2=-1e-3, sides=ENDS))
    roles = build_levels(system, system.traits).cells[0].roles.reshape(system.grid.shape)[system.grid.users]
    sizes = ndimage.sum_labels(pores, regions := ndimage.label(pores)[0], regions)
    assert np.array_equal(roles != 0, sizes > 1) and (roles == STRAY).any()
    for corner in itertools.product(*(range(0, n, 2) for n in shape)):
        cell = roles[tuple(slice(index, index + 2) for index in corner)]
        assert ndimage.label(is_main(cell))[1] == cell.any()


def test_two_good_conductors_are_not_joined_through_a_poor_one():
    """Two squares of copper touch at a corner, in the middle of a cell."""
    before = np.arange(40) <= 20
    copper = before[:, None] == before
    cells = levels_of(Poisson(conductivity=np.where(copper, 400, 0.03), sides=ENDS)).cells[0]
    assert cells.strays.tolist() in ([21 * 42 + 21], [22 * 42 + 22])


def assert_cycles_agree(system):
    levels, corrections = build_levels(system, system.traits, last_grid=100), []
    weights = volume.joined(media_weights.textbook(), volume.textbook())
    weights *= np.random.default_rng(0).uniform(0.9, 1, weights.shape)
    for backend in (CpuBackend(), TorchBackend()):
        iterate = backend.load_general(system)
        iterate.prepare("float32", 1)
        iterate.start(0.0)
        iterate.measure()
        cycle = backend.connected_cycle(backend.connected(levels), weights)
        cycle(iterate.r)  # which leaves its work space used
        corrections.append(iterate.to_host(cycle(iterate.r))[system.grid.users])
    assert np.abs(corrections[0] - corrections[1]).max() <= 1e-3 * np.abs(corrections[1]).max()


@settings(max_examples=40)
@given(st.integers(0, 10**6))
def test_the_kernels_agree_with_the_definition_on_any_grid(seed):
    """Lengths are odd and even, down to one cell; and cells are stretched, so that not every axis is halved."""
    rng = np.random.default_rng(seed)
    axes = rng.choice([2, 3])
    shape = tuple(rng.integers(1, 150 if axes == 2 else 40, axes).tolist())
    kappa = [1.0, 1 + rng.random(shape), 1.0 * (rng.random(shape) > 0.3), 1e3 ** rng.random(shape)][seed % 4]
    keys = {
        "shape": shape,
        "source": rng.random(shape),
        "sides": {name: SIDES[rng.integers(len(SIDES))] for name in "zyx"[-axes:]},
        "spacing": tuple(rng.choice([1.0, 1.0, 1.0, 3.0], axes)),
        "boundary_mask": (rng.random(shape) < 0.002) & (np.asarray(kappa) > 0),
    }
    if seed % 4 < 2 and rng.random() < 0.4:
        system = discretise(ConvectionDiffusion(alpha=kappa, velocity_x=0.05, beta=1e-3, **keys))
    else:
        system = discretise(Helmholtz(conductivity=kappa, k2=-1e-3, **keys))
    assert_cycles_agree(system)


@pytest.mark.parametrize("planes", [10, 27])
@pytest.mark.parametrize("side", ["insulated", "periodic"])
def test_they_agree_where_planes_are_cut_into_tiers_and_bands(side, planes):
    shape, rng = (planes, 19, 390), np.random.default_rng(0)
    pores, sides = rng.random(shape) > 0.2, ENDS | {"z": side}
    assert_cycles_agree(discretise(Helmholtz(conductivity=pores, k2=-1e-3, source=rng.random(shape), sides=sides)))


@pytest.mark.parametrize("side", SIDES[:4], ids=str)
@pytest.mark.parametrize("shape", [(48, 48, 48), (33, 49, 65)])
def test_an_open_volume_keeps_its_grids_whatever_its_sides(side, shape):
    source = np.cos(5 * sum(coordinates(shape))) / 1e3
    problem = Poisson(source=source, sides={"z-": {"value": 0}, "z+": {"flux": 0.01}, "y": side, "x": side}, rtol=1e-8)
    result = solve(problem)
    assert len(levels_of(problem).grids) >= 4 and result.model == "ugrid-volume"
    assert assemble(problem).residual(result.solution) <= 1e-8 and result.iterations <= 8


def test_a_periodic_wave_has_its_closed_form():
    """sin·sin·cos is an eigenvector of the differences too, with Σ 4·sin²(θ/2) as its eigenvalue."""
    shape = (33, 40, 47)
    angles = [2 * np.pi / n for n in shape]
    z, y, x = np.ix_(*(angle * np.arange(n) for angle, n in zip(angles, shape, strict=True)))
    wave = np.sin(z) * np.sin(y) * np.cos(x)
    result = solve(Poisson(source=wave, sides={"*": "periodic"}, etol=1e-9))
    assert np.abs(result.solution * sum(4 * np.sin(angle / 2) ** 2 for angle in angles) - wave).max() < 1e-8


@pytest.mark.parametrize("shapes", [((1200, 8), (1200, 9)), ((500, 8, 8), (500, 9, 9))])
def test_an_odd_periodic_length_costs_few_iterations_more_than_an_even_one(shapes):
    """Here many a link across the periodic side outweighs all the others of its two nodes, which have one colour."""
    counts = []
    for shape in shapes:
        kappa = np.exp(2.5 * smooth_noise(shape, 1, 0))
        sides = {"x": "periodic", "z-" if len(shape) == 3 else "y-": {"value": 0}}
        result = solve(problem := Poisson(conductivity_x=kappa, source=1, sides=sides))
        assert len(result.attempts) == 1 and assemble(problem).residual(result.solution) <= 1e-8
        counts.append(result.iterations)
    assert counts[1] <= 1.5 * counts[0]


def test_mild_materials_and_gentle_flow_keep_grids_but_strong_flow_does_not():
    ball = np.hypot.reduce([each - 0.5 for each in coordinates((30, 30, 30))]) < 0.3
    assert len(levels_of(Poisson(conductivity=1 + 9.0 * ball, sides=ENDS)).grids) >= 3
    assert len(levels_of(Poisson(wall_mask=ball, sides=ENDS)).grids) >= 3
    for speed, grids in ((0.2, 3), (5.0, 1)):
        flow = ConvectionDiffusion(shape=ball.shape, velocity_x=speed, scheme="upwind", sides=ENDS)
        assert len(levels_of(flow).grids) == grids


@pytest.mark.parametrize("place", [8, 9, 10, 11])
def test_no_grid_joins_the_two_sides_of_a_membrane(place):
    """Wherever it lies within the coarse cells, all that gets through has to pass its one hole."""
    pores = np.ones((12, 12, 20))
    pores[:, :, place] = 0
    pores[3, 4, place] = 1
    exact = effective_conductivity(pores, 2, (1.0,) * 3, False)
    found = transport(pores, "x", tolerance=1e-4)
    assert found.effective_conductivity == pytest.approx(exact, rel=1e-4) and found.result.iterations <= 6


def test_iterations_do_not_grow_with_the_grid():
    for make in (lambda n: Poisson(shape=(n, n), source=1, sides=ENDS | {"y": "periodic"}), media.KINDS["obstacles"]):
        small, large = (solve(make(n), rtol=1e-8).iterations for n in (385, 1025))
        assert large <= min(small + 1, 9)


@pytest.mark.parametrize("name", ["spheres", "rock"])
def test_the_number_of_threads_does_not_change_the_answer(monkeypatch, name):
    problem, solutions = gallery.problem(name, size=(90, 40, 41)), []
    problem = problem.replace(sides={"z": "periodic", "x-": {"value": 1}, "x+": {"value": 0}})
    for threads in (1, 2, 5):
        monkeypatch.setattr(cores, "most_threads", lambda threads=threads: threads)
        monkeypatch.setattr(numba, "get_num_threads", lambda threads=threads: threads)
        solutions.append(solve(problem, rtol=1e-4).solution)
    assert all(np.array_equal(solution, solutions[0]) for solution in solutions[1:])


def test_the_shipped_weights_beat_the_textbook_on_volumes_that_they_have_not_seen():
    solver = Solver()
    solver.models.add(replace(solver.models.default("ugrid-volume", "poisson"), name="book", weights=volume.textbook()))
    for name in ("spheres", "pipe"):
        problem = gallery.problem(name, size=56, rtol=1e-8)
        trained, textbook = (solver.solve(problem, model=model).residual_history[5] for model in (None, "book"))
        assert trained < textbook / 2


def test_training_learns_and_its_model_is_used(tmp_path):
    recipe = Recipe("ugrid-volume", steps=8, sizes=(48,), batch=1, unroll=3)
    figures = train(recipe, tmp_path / "mine.safetensors", progress=False).validation
    assert figures["residual_factor"] < 0.9 * figures["residual_factor_before"]
    assert Solver(model_dir=tmp_path).solve(gallery.problem("spheres", size=20), model="mine").model == "mine"
