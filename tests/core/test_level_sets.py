"""Level sets: what lies beyond a contour is not read, and what slips between the entries is warned of."""

import numpy as np
import pytest
from scipy import ndimage

from ugrid_core import ConvectionDiffusion, Poisson, solve
from ugrid_core.discretise.thin import thin_parts
from ugrid_protocol import InputWarning

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def coaxial(n, metal, kind=Poisson, key="conductivity"):
    """The errors of u and of the peak field, in a cable whose dielectric has κ = 4."""
    y, x = np.mgrid[: n + 1, : n + 1] * 2.2 / n - 1.1
    distance = np.minimum((radius := np.hypot(x, y)) - 0.25, 1 - radius)
    medium = {key: np.where(distance > 0, 4, metal)}
    medium = {key: (distance > 0) * 1, "materials": {1: 4}} if metal is None else medium
    keys = {"boundary_distance": distance, "boundary_values": radius < 0.6, "spacing": 2.2 / n}
    result, inside = solve(kind(**keys, **medium, outputs=["solution", "flux"])), distance > 0
    peak = np.hypot(result.flux_x, result.flux_y)[inside].max() / 4
    return np.abs(result.solution[inside] - np.log(radius[inside]) / np.log(0.25)).max(), peak * np.log(4) / 4 - 1


@pytest.mark.parametrize("metal", [1, 1e6, 0, np.nan, None])
def test_kappa_within_a_conductor_changes_nothing(metal):
    coarse, fine = coaxial(100, metal), coaxial(400, metal)
    assert coarse == pytest.approx(coaxial(100, 4), rel=1e-6)
    assert fine[0] < coarse[0] / 10 and abs(fine[1]) < 1e-3


def test_nor_does_alpha():
    assert coaxial(100, 1e-9, ConvectionDiffusion, "alpha") == pytest.approx(coaxial(100, 4), rel=1e-6)


@pytest.mark.parametrize("key", ["boundary_distance", "wall_distance"])
def test_a_plate_between_the_centres_is_warned_of_with_its_place(key):
    _, x = (np.mgrid[:64, :64] + 0.5) / 64
    problem = Poisson(**{key: np.abs(x - 0.5) - 0.45 / 64}, spacing=1 / 64, sides={"x": {"value": 0}})
    with pytest.warns(InputWarning, match=rf"{key} has a part .* first at \[0, 31\] \(x = 0.4922"):
        solve(problem)
    assert not solve(problem.replace(**{key: np.abs(x - 0.5) - 0.55 / 64})).warnings


@pytest.mark.parametrize("place", [0.25, 0.7, 0.85, 1.2, 15.1, 15.8])
def test_so_is_one_beside_a_side(place):
    distance = np.tile(np.abs(np.arange(16) + 0.5 - place) - 0.1, (4, 1))
    with pytest.warns(InputWarning, match="left out"):
        solve(Poisson(wall_distance=distance, sides={"x-": {"value": 1}, "x+": {"value": 0}}))


def test_so_is_one_on_a_periodic_seam():
    x = np.tile(np.arange(16) + 0.5, (4, 1))
    assert len(thin_parts(np.minimum(x, 16 - x) - 0.1, (False, True))[0]) == 8


@pytest.mark.parametrize("keys", [{}, {"wall_h": 2}], ids=["fixed", "film"])
def test_a_disc_as_wide_as_its_grid_is_told_to_leave_a_margin(keys):
    def disc(margin):
        y, x = (np.mgrid[: 64 + 2 * margin, : 64 + 2 * margin] + 0.5 - margin) / 32 - 1
        distance = {"wall_distance" if keys else "boundary_distance": 1 - np.hypot(x, y)}
        return solve(Poisson(**distance, **keys, source=4, spacing=1 / 32, sides={})).solution.max()

    with pytest.warns(InputWarning, match="between side y- and the first centres.*margin"):
        disc(0)
    assert disc(1) == pytest.approx(2 if keys else 1, rel=2e-3)


@pytest.mark.parametrize("slope", [0, 0.3, 1])
def test_a_contour_that_crosses_a_side_is_no_fault(slope):
    y, x = np.mgrid[:20, :40] + 0.5
    assert not solve(Poisson(boundary_distance=x - 5.2 - slope * y, sides={"x+": {"value": 1}})).warnings


@pytest.mark.parametrize("shift", np.arange(10) / 10 + 0.03)
def test_nor_is_a_slot_that_holds_a_column_of_entries(shift):
    y, x = np.mgrid[:40, :40] - 20.0
    pair = [box(np.array([y, x + shift + side]), 13, 6.5) for side in (-7, 7)]
    assert [len(places) for places in thin_parts(np.minimum(*pair))] == [0, 0]


def turned(seed, axes):
    """Coordinates in cells, about a random centre and along random directions."""
    rng = np.random.default_rng(seed)
    at = np.indices((40,) * axes) - rng.uniform(19, 21, axes).reshape(-1, *[1] * axes)
    return np.tensordot(np.linalg.qr(rng.normal(size=(axes, axes)))[0], at, 1)


def box(at, *half_sides):
    outside = np.abs(at) - np.reshape(half_sides[: len(at)], (-1, *[1] * len(at)))
    return np.linalg.norm(np.maximum(outside, 0), axis=0) + np.minimum(outside.max(0), 0)


THIN = {
    "sheet": lambda at: box(at, 0, 12, 12),
    "plate": lambda at: box(at, 0.2, 12, 12),
    "wire": lambda at: np.hypot(at[0], at[1]) - 0.2,
    "gap": lambda at: 0.2 - np.abs(at[0]),
}
SOUND = {
    "ball": lambda at: np.linalg.norm(at, axis=0) - 7.3,
    "small ball": lambda at: np.linalg.norm(at, axis=0) - 2.5,
    "hollow": lambda at: 12.1 - np.linalg.norm(at, axis=0),
    "box": lambda at: box(at, 9.2, 5.5, 7),
    "room": lambda at: -box(at, 9.2, 5.5, 7),
    "slab": lambda at: np.abs(at[0]) - 1,
    "ellipse": lambda at: (at[0] / 11) ** 2 + (at[1] / 5) ** 2 - 1,
    "cross": lambda at: np.minimum(box(at, 12, 3, 5), box(at, 3, 12, 5)),
}


@pytest.mark.parametrize("axes", [2, 3])
@pytest.mark.parametrize("name", [*THIN, *SOUND])
def test_thin_shapes_are_found_at_any_angle_and_sound_ones_pass(name, axes):
    for seed in range(40):
        distance = np.ascontiguousarray((THIN | SOUND)[name](turned(seed, axes)))
        parts, gaps = map(len, thin_parts(distance))
        assert parts == 0 or name in ("sheet", "plate", "wire"), seed
        assert gaps == 0 or name == "gap", seed
        # A thin shape may by chance hold an unbroken chain of entries, or for a wire in 2D a single one. It then acts.
        inside = distance > 0 if name == "gap" else distance <= 0
        acts = ndimage.label(inside, None if name == "gap" else np.ones((3,) * axes))[1] == 1
        assert parts + gaps > 0 or name in SOUND or acts, seed
