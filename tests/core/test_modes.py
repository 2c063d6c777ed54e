"""Modes against closed forms and against dense eigensolvers."""

import numpy as np
import pytest
from scipy import linalg
from scipy.special import j0, jn_zeros

from benchmarks.random_problems import random_problem
from ugrid_core import (
    AccuracyWarning,
    ConvectionDiffusion,
    Helmholtz,
    InvalidProblem,
    LinearSystem,
    Poisson,
    linear_system,
)
from ugrid_core.inverse import modes

pytestmark = pytest.mark.filterwarnings("error::ugrid_core.AccuracyWarning")

INSULATED = {"*": "insulated"}


def checked_modes(system, k):
    """The modes, once the fields have been seen to be independent eigenvectors in the promised form."""
    values, fields = system.modes(k)
    assert values.shape == (k,) and fields.shape == (k, *system.free.shape)
    assert (np.diff(np.abs(values)) >= 0).all()
    assert not fields[:, ~system.free].any()
    vectors = fields[:, system.free].T
    assert (vectors == 1).any(axis=0).all() and np.abs(vectors).max() <= 1 + 1e-15
    residual = np.abs(system.matrix @ vectors - vectors * values).max()
    assert residual <= 1e-7 * abs(system.matrix).max()
    assert linalg.svdvals(vectors)[-1] > 1e-6
    return values, fields


def assert_as_dense(system, k):
    values, _ = checked_modes(system, k)
    exact = linalg.eigvals(system.matrix.toarray())
    allowed = 1e-6 * np.abs(values) + 1e-13 * np.abs(exact).max()
    assert (np.abs(np.abs(values) - np.sort(np.abs(exact))[:k]) <= allowed).all()
    assert (np.abs(values[:, None] - exact).min(axis=1) <= allowed).all()
    return values


def spectrum(*angles):
    """Of the Laplacian with unit spacing, from the phase that each wave along each axis gains in one step."""
    return -np.sort(sum(np.ix_(*(4 * np.sin(each / 2) ** 2 for each in angles))), axis=None)


def held(nodes):
    return np.pi * np.arange(1, nodes + 1) / (nodes + 1)


def insulated(cells):
    return np.pi * np.arange(cells) / cells


def rooms(count, side):
    """True in the walls between count × count rooms."""
    lines = np.arange(count * (side + 1) + 1) % (side + 1) == 0
    return lines[:, None] | lines


def cylinder(n, sides):
    return linear_system(Poisson(shape=(n, n), spacing=1 / n, axisymmetric=True, sides=sides))


def test_a_cylinder_has_the_zeros_of_bessels_function():
    system = cylinder(64, {"x+": {"value": 0}, "y": {"value": 0}})
    values, fields = checked_modes(system, 4)
    exact = np.sort([zero**2 + (m * np.pi) ** 2 for zero in jn_zeros(0, 3) for m in (1, 2, 3)])[:4]
    assert -values == pytest.approx(exact, rel=1e-3)
    centres = (np.arange(64) + 0.5) / 64
    assert np.abs(fields[0] - np.outer(np.sin(np.pi * centres), j0(jn_zeros(0, 1) * centres))).max() < 1e-3
    assert system.modes(1)[0] == pytest.approx(values[:1], rel=1e-9)


def test_a_closed_cylinder():
    values, fields = checked_modes(cylinder(48, INSULATED), 3)
    assert values[0] == 0 and (fields[0] == 1).all()
    assert -values[1:] == pytest.approx([np.pi**2, jn_zeros(1, 1)[0] ** 2], rel=1e-3)


@pytest.mark.parametrize("spacing", [1e-9, 1, 1e9])
def test_an_insulated_box_has_cosines(spacing):
    values, fields = checked_modes(linear_system(Poisson(shape=(30, 47), spacing=spacing, sides=INSULATED)), 6)
    assert values * spacing**2 == pytest.approx(spectrum(insulated(30), insulated(47))[:6], rel=1e-9)
    cosine = np.cos(np.pi * (np.arange(47) + 0.5) / 47)
    assert np.abs(fields[1] * fields[1, 0, 0] - cosine / cosine[0]).max() < 1e-7


def test_a_periodic_square_has_eigenvalues_four_times_over():
    values, _ = checked_modes(linear_system(Poisson(shape=(24, 24), sides={"*": "periodic"})), 13)
    assert values == pytest.approx(spectrum(2 * insulated(24), 2 * insulated(24))[:13], rel=1e-9)


def test_a_cube_has_eigenvalues_three_and_six_times_over():
    values, _ = checked_modes(linear_system(Poisson(shape=(12, 12, 12))), 17)
    assert values == pytest.approx(spectrum(held(10), held(10), held(10))[:17], rel=1e-9)


@pytest.mark.parametrize(("count", "side", "k"), [(3, 9, 9), (3, 9, 12), (12, 2, 20), (20, 1, 5)])
def test_identical_rooms_each_have_their_modes(count, side, k):
    values, _ = checked_modes(linear_system(Poisson(boundary_mask=rooms(count, side))), k)
    assert values == pytest.approx(np.repeat(spectrum(held(side), held(side)), count**2)[:k], rel=1e-9)


@pytest.mark.parametrize("k", [2, 4, 13])
def test_each_closed_room_has_one_zero(k):
    values, fields = checked_modes(linear_system(Poisson(wall_mask=rooms(2, 11))), k)
    assert values == pytest.approx(np.repeat(spectrum(insulated(11), insulated(11)), 4)[:k], rel=1e-9, abs=0)
    assert all(set(field.flat) == {0, 1} and field.sum() == 11**2 for field in fields[:4])


@pytest.mark.parametrize("share", [0.4, 1e-4])
def test_helmholtz_between_two_eigenvalues(share):
    laplacian = spectrum(held(28), held(35))
    k2 = -(laplacian[5] + share * (laplacian[6] - laplacian[5]))
    values, _ = checked_modes(linear_system(Helmholtz(shape=(30, 37), k2=k2)), 6)
    assert values == pytest.approx(sorted(laplacian + k2, key=abs)[:6], rel=1e-6)
    assert values.min() < 0 < values.max()


@pytest.mark.parametrize("shape", [(1, 1), (1, 2), (3, 4), (18, 19)])
def test_all_modes_of_a_small_system(shape):
    values, _ = checked_modes(linear_system(Poisson(shape=shape, sides=INSULATED)), shape[0] * shape[1])
    assert values == pytest.approx(spectrum(*map(insulated, shape)), rel=1e-9)


def test_uniform_flow_has_real_eigenvalues_some_of_them_twice():
    system = linear_system(ConvectionDiffusion(shape=(26, 26), velocity_x=0.2, velocity_y=0.2))
    values, fields = checked_modes(system, 6)
    along = 2 - 2 * np.sqrt(1 - 0.1**2) * np.cos(held(24))  # of a tridiagonal Toeplitz matrix
    assert values == pytest.approx(np.sort(along[:, None] + along, axis=None)[:6], rel=1e-7)
    assert values.dtype == fields.dtype == np.float64


@pytest.mark.parametrize("n", [10, 24])
@pytest.mark.parametrize("sides", [None, INSULATED, {"*": "periodic"}])
def test_a_vortex_has_complex_eigenvalues(n, sides):
    y, x = np.mgrid[0 : np.pi : n * 1j, 0 : np.pi : n * 1j]
    problem = ConvectionDiffusion(velocity_x=np.sin(x) * np.cos(y), velocity_y=-np.cos(x) * np.sin(y), sides=sides)
    values = assert_as_dense(linear_system(problem), 8)
    assert values.imag.any() and (values[0] == 0) == (sides is not None)


def test_strong_flow_is_warned_of():
    system = linear_system(ConvectionDiffusion(shape=(12, 90), velocity_x=1.5))
    with pytest.warns(AccuracyWarning, match="ill-conditioned") as caught:
        system.modes(4)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("seed", range(40))
def test_random_problems_have_the_modes_of_their_dense_matrix(seed, monkeypatch):
    monkeypatch.setattr(modes, "_DENSE_SIZE", 60)  # so that most go to ARPACK
    system = linear_system(random_problem(seed, 28, gentle=True))
    if size := system.matrix.shape[0]:
        assert_as_dense(system, min(size, 6))
    else:
        with pytest.raises(InvalidProblem, match="Leave some entries free"):
            system.modes(1)


@pytest.mark.parametrize("mask", [rooms(2, 12), rooms(12, 2)])
def test_modes_are_the_same_each_time(mask):
    system = linear_system(Poisson(boundary_mask=mask))
    first = system.modes(6)
    for again in (system.modes(6), linear_system(Poisson(boundary_mask=mask)).modes(6)):
        assert np.array_equal(first[0], again[0]) and np.array_equal(first[1], again[1])


@pytest.mark.parametrize("axisymmetric", [False, True])
@pytest.mark.parametrize("sides", [INSULATED, {"y": {"value": 0}}])
def test_a_system_made_from_its_four_fields_has_the_same_modes(axisymmetric, sides):
    system = linear_system(Poisson(shape=(20, 23), sides=sides, axisymmetric=axisymmetric))
    rebuilt = LinearSystem(system.matrix, system.rhs, system.free, system.inverse)
    assert checked_modes(rebuilt, 4)[0] == pytest.approx(system.modes(4)[0], rel=1e-7, abs=0)
    assert rebuilt.symmetric is system.symmetric is (not axisymmetric)


def test_symmetry_is_judged_link_by_link():
    alpha, velocity = np.ones((8, 8)), np.zeros((8, 8))
    alpha[4:] = 1e-20
    assert linear_system(ConvectionDiffusion(alpha=alpha)).symmetric
    velocity[6] = 1e-20
    assert not linear_system(ConvectionDiffusion(alpha=alpha, velocity_x=velocity)).symmetric


@pytest.mark.parametrize("k", [0, -1, 10, 2.0, True, "3", None])
def test_a_bad_count_is_refused(k):
    with pytest.raises(InvalidProblem) as caught:
        linear_system(Poisson(shape=(5, 5))).modes(k)
    assert caught.value.key == "k" and repr(k) in caught.value.cause and "modes" in caught.value.fix
