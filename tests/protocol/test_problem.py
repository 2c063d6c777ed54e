import pickle

import numpy as np
import pytest
import torch

from ugrid_protocol import ConvectionDiffusion, InvalidProblem, Poisson, parse_problem
from ugrid_protocol.codecs import Limits
from ugrid_protocol.materials import conductivity_of

GRID = np.zeros((4, 5))
FLOW = {"equation": "convection_diffusion"}


def spot(value, at=(2, 3), base=0.0):
    array = np.full((4, 5), base, type(value))
    array[at] = value
    return array


INVALID = [
    ({"equation": None}, "equation", "is missing"),
    ({"equation": "heat"}, "equation", "'heat' is unknown"),
    ({"shape": None}, "shape", "no array gives it"),
    ({"shape": [2, 9]}, "shape", "2×9"),
    ({"shape": [5000, 5000]}, "shape", "over the limit"),
    ({"shape": [4.5, 5]}, "shape", "whole numbers"),
    ({"rhs": GRID.T}, "rhs", r"has shape \[5, 4\].*Transpose"),
    ({"rhs": spot(np.nan)}, "rhs", r"nan at \[2, 3\]"),
    ({"boundary_values": spot(np.inf, (0, 1))}, "boundary_values", r"inf at \[0, 1\]"),
    ({"rhs": spot(1j)}, "rhs", r"complex, first at \[2, 3\]"),
    ({"rhs": [[1, 2, 3], [1, 2], [1, 2, 3]]}, "rhs", "row 1 has 2 values"),
    ({"rhs": [1, 2, 3]}, "rhs", "1 dimensions"),
    ({"rhs": "1"}, "rhs", "not made of numbers"),
    ({"rhs": 10**400}, "rhs", "inf"),
    ({"boundary_mask": spot(0.5)}, "boundary_mask", r"0.5 at \[2, 3\]"),
    ({"boundary_mask": spot(True), "wall_mask": spot(True)}, "wall_mask", r"\[2, 3\] is both"),
    ({"conductivity": spot(-1.0, base=1)}, "conductivity", r"-1.0 at \[2, 3\]"),
    ({"wall_flux": 1}, "wall_flux", "no wall"),
    ({"spacing": 0}, "spacing", "between"),
    ({"spacing": [1, 2, 3]}, "spacing", "has 3 numbers"),
    ({"rtol": "1e-3"}, "rtol", "not a number"),
    ({"rtol": -1}, "rtol", "greater than"),
    ({"max_iterations": 2.5}, "max_iterations", "integer"),
    ({"method": "fast"}, "method", "ugrid-paper"),
    ({"k2": 1}, "k2", "does not belong to poisson"),
    ({"boundry_mask": 1}, "boundry_mask", "Did you mean 'boundary_mask'"),
    ({"equation": "helmholtz"}, "k2", "is missing"),
    ({"equation": "convection_diffusion", "alpha": 0}, "alpha", "above 0"),
    ({"a\nb": 1}, "a\\nb", "not a known key"),
    ({"rhs": 1, "source": 1}, "source", "so is rhs"),
    ({"source": spot(np.nan)}, "source", r"holds nan at \[2, 3\]"),
    ({"probes": [[1, 1], [1, 3.5]]}, "probes", r"y = 3.5 is outside the grid \(point 1\)"),
    ({"probes": [[1, np.nan]]}, "probes", "y = nan is outside"),
    ({"probes": [[1, 1, 1]]}, "probes", "has 3 coordinates"),
    ({"probes": [1, 2, 3, 4]}, "probes", "not a list of points"),
    ({"probes": np.ones((10_001, 2))}, "probes", "10,001 points"),
    ({"outputs": ["probes"]}, "outputs", "there are none"),
    ({"outputs": []}, "outputs", "is empty"),
    ({"outputs": ["face_flux"]}, "outputs", "has no faces"),
    ({"conductivity": GRID, "materials": {"9-2": 1}}, "materials", "9-2 is empty"),
    ({"conductivity": GRID, "materials": {"0-5": 1, "5-9": 2}}, "materials", "5 is both in 0-5 and in 5-9"),
    ({"conductivity": GRID, "materials": {"0..5": 1}}, "materials", "not a whole number, or a range"),
    (FLOW | {"velocity_x": np.ones((4, 6))}, "velocity_x", "needs sides"),
    (FLOW | {"velocity_x": np.ones((5, 5)), "sides": {}}, "velocity_x", r"On faces it has shape \[4, 6\]"),
    (FLOW | {"velocity_y": np.eye(5), "sides": {"y": "periodic"}}, "velocity_y", "first and last faces"),
    (FLOW | {"velocity_y": np.diag([1, 1, 1, 1, np.inf]), "sides": {}}, "velocity_y", r"inf at \[4, 4\]"),
]


@pytest.mark.parametrize(("keys", "key", "cause"), INVALID, ids=[cause for *_, cause in INVALID])
def test_errors_name_the_key_the_cause_and_the_fix(keys, key, cause):
    with pytest.raises(InvalidProblem, match=cause) as caught:
        parse_problem({"equation": "poisson", "shape": [4, 5]} | keys)
    assert caught.value.key == key and caught.value.fix.endswith((".", "?"))
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


@pytest.mark.parametrize("dtype", [torch.float64, torch.float16, torch.bfloat16, torch.int32])
def test_torch_tensors_are_accepted(dtype):
    values = torch.arange(20).reshape(5, 4).T.to(dtype).requires_grad_(dtype.is_floating_point)
    problem = Poisson(rhs=values, boundary_mask=values > 7, rtol=torch.tensor(0.5), spacing=np.float32(2))
    assert np.array_equal(problem.rhs, np.arange(20).reshape(5, 4).T)
    assert (problem.rtol, problem.spacing, problem.boundary_mask.sum()) == (0.5, (2, 2), 12)


def test_masked_entries_are_missing_values_not_their_hidden_data():
    with pytest.raises(InvalidProblem, match=r"masked at \[2, 3\]"):
        Poisson(rhs=np.ma.array(GRID, mask=spot(True)))


def test_replace_validates_and_copies_no_array():
    problem = Poisson(rhs=GRID)
    assert problem.rhs is GRID and problem.replace(rtol=0.1).rhs is GRID
    for change in ({"rtol": 2}, {"rhs": spot(np.nan)}, {"rtl": 1}):
        with pytest.raises(InvalidProblem):
            problem.replace(**change)


def test_source_and_rhs_replace_each_other_and_only_one_is_sent():
    heated = Poisson(rhs=GRID).replace(source=2)
    assert (heated.source, heated.arrays(), "rhs" in heated.scalars()) == (2, {}, False)
    assert heated.replace(rhs=3).source is None


def test_a_residual_tolerance_is_sent_only_if_it_was_given():
    assert not parse_problem(Poisson(shape=(4, 5)).scalars()).residual_given
    assert parse_problem(Poisson(shape=(4, 5), rtol=1e-8).scalars()).residual_given


@pytest.mark.parametrize(
    ("labels", "materials", "kappa", "size"),
    [
        ([0, 114, 115, 255], {"0-114": 1, "115-255": 2}, [1, 1, 2, 2], 1),
        ([0, 300, 301, 65535], {"1-300": 1, 65535: 3}, [0, 1, 0, 3], 2),
        ([-1000, -500, -499, 7.0], {"-1000--500": 1, "-1-7": 2}, [1, 1, 0, 2], 2),
    ],
)
def test_ranges_of_labels_include_both_ends(labels, materials, kappa, size):
    problem = Poisson(conductivity=[labels], materials=materials, sides={})
    assert problem.conductivity.tolist() == [labels] and problem.conductivity.itemsize == size
    assert conductivity_of(problem.conductivity, problem.materials).tolist() == [kappa]


def test_velocities_on_faces_give_the_shape_and_count_against_no_limit():
    assert ConvectionDiffusion(velocity_x=np.ones((4, 6)), velocity_y=np.ones((5, 5)), sides={}).shape == (4, 5)
    Limits(max_nodes=20).check_size("3/velocity_x", (4, 6))
    with pytest.raises(InvalidProblem, match="over the limit"):
        Limits(max_nodes=20).check_size("source", (4, 6))
