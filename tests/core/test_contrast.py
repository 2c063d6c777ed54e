"""Contrasts and tolerances at the limit of float64, and the advice that goes with them."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from benchmarks.assembly import effective_conductivity
from ugrid_core import AccuracyWarning, NotConverged, Poisson, narrowing, solve, transport
from ugrid_protocol import InputWarning, gallery

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

FIELD = gaussian_filter(np.random.default_rng(3).standard_normal((48, 48)), 1)
GRAINS, PORES = np.quantile(FIELD, 0.35) > FIELD, np.quantile(FIELD, 0.7) > FIELD  # only the second percolate


def test_the_reference_gives_the_means_of_layers():
    layers = np.tile([[1e-30], [1.0], [1e20]], 4)
    assert effective_conductivity(layers, 0, (2, 3), True) == pytest.approx(3e-30, rel=1e-12, abs=0)
    assert effective_conductivity(layers, 1, (2, 3), False) == pytest.approx(layers.mean())


@pytest.mark.parametrize(
    "kappa",
    [
        np.array([1] + 7 * [1e16] + [1.0])[:, None],
        np.where(GRAINS, 1e4, 1e-12),
        *(np.where(PORES, 1, tiny) for tiny in (1e-11, 1e-16, 1e-20, 1e-30)),
        np.where(GRAINS, 1e15, np.where(PORES, 1, 1e-15)),
        10 ** (15 * FIELD / np.abs(FIELD).max()),
        np.array([1, 1 / 1e30, 1, 1e-13, 1])[:, None],
    ],
    ids=["series", "filler", "1e-11", "1e-16", "1e-20", "1e-30", "three phases", "continuous", "just under a decade"],
)
def test_the_effective_conductivity_is_right_at_any_contrast(kappa):
    found, exact = transport(kappa, 0), effective_conductivity(kappa, 0, (1, 1), False)
    assert abs(found.effective_conductivity / exact - 1) <= min(1e-4, 3 * found.error + 1e-9)
    assert found.tortuosity == pytest.approx(kappa.mean() / exact, rel=1e-4)


def test_so_it_is_from_labels_along_one_axis_and_beside_a_solution():
    right = pytest.approx(transport(PORES, 0).effective_conductivity, rel=2e-4)
    assert transport(PORES * 300, 0, materials={0: 1e-25, "1-999": 1}).effective_conductivity == right
    assert transport(PORES, 0, conductivity_x=np.where(PORES, 1, 1e-25)).effective_conductivity == right
    with pytest.warns(AccuracyWarning, match="contrast of 1e\\+20"):
        both = transport(np.where(PORES, 1, 1e-20), 0, solution=True)
    assert both.effective_conductivity == right and both.result.solution.shape == PORES.shape


def test_clipping_that_moves_the_figure_is_told(monkeypatch):
    monkeypatch.setattr(narrowing, "RESOLVED_CONTRAST", 1e4)
    kappa = np.where(GRAINS, 1e15, np.where(PORES, 1, 1e-15))
    with pytest.warns(AccuracyWarning, match="effective conductivity may be off"):
        found = transport(kappa, 0)
    missed_by = abs(found.effective_conductivity / effective_conductivity(kappa, 0, (1, 1), False) - 1)
    assert 1e-3 < missed_by < found.error
    with pytest.raises(NotConverged, match="Loosen transport_tol"):
        transport(kappa, 0, tolerance=1e-4)


@pytest.mark.parametrize("kappa", [np.where(GRAINS, 1e4, 1e-12), np.where(GRAINS, 1e4, 1e-20)], ids=["rises", "rests"])
def test_the_energy_of_a_failing_iteration_is_not_taken_for_the_answer(monkeypatch, kappa):
    monkeypatch.setattr(narrowing.Narrowing, "of", lambda system: None)
    with pytest.raises(NotConverged):
        transport(kappa, 0, method="ugrid")


def test_with_no_tolerance_given_a_residual_at_rounding_is_no_failure():
    sides = {"y+": {"h": 5, "ambient": 20}}
    copper = Poisson(shape=(400, 400), spacing=0.01 / 400, conductivity=400, source=1e4, sides=sides)
    result = solve(copper, outputs=["solution", "flows"])
    assert result.solution.mean() == pytest.approx(40 + 1e4 * 1e-4 / 3 / 400, abs=1e-7)
    assert result.relative_residual > 1e-8 and result.flows["y+"] == pytest.approx(-1) and not result.warnings
    with pytest.raises(NotConverged, match="answer is good"):
        solve(copper, rtol=1e-8)

    island = np.pad(np.ones((20, 20)), 10, constant_values=1e-6)
    problem = Poisson(conductivity=island, spacing=1 / 40, source=1, sides={"x-": {"value": 0}})
    assert solve(problem).solution.mean() == pytest.approx(solve(problem, method="direct", etol=1e-7).solution.mean())


def test_conduction_is_told_of_its_contrast_and_not_of_an_inflow():
    kappa, source, held = np.ones((11, 11)), np.zeros((11, 11)), np.zeros((11, 11), bool)
    kappa[5], source[2, 2], held[8, 2] = 1e-15, 1, True
    with pytest.raises(NotConverged, match=r"contrast of 1e\+15") as caught:
        solve(Poisson(conductivity=kappa, source=source, boundary_mask=held, sides={"*": "insulated"}))
    assert "flow" not in str(caught.value)


@pytest.mark.parametrize("label", [255, 1000])
def test_a_label_that_the_image_lacks_is_warned_of(label):
    with pytest.warns(InputWarning, match=f"lists 1, 3-9, but .* there are: {label}"):
        assert not transport(np.full((8, 8, 8), label), materials={1: 1, "3-9": 2}).percolates


def test_a_label_that_is_rare_is_not_missed():
    labels = np.zeros((60, 60, 60), np.uint8)
    labels[0, 0, 1] = 7
    assert transport(labels, materials={0: 1, 7: 2}).tortuosity == pytest.approx(1, abs=1e-4)


def test_a_named_model_that_the_levels_cannot_use_is_warned_of():
    with pytest.warns(InputWarning, match="'ugrid-poisson' was not used.*'ugrid-volume'.*three dimensions"):
        solve(gallery.problem("rock", size=12), model="ugrid-poisson")
    assert not solve(gallery.problem("cat", size=33), model="ugrid-poisson").warnings
