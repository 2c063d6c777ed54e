import pickle

import numpy as np
import pytest
import torch

from ugrid_protocol import InvalidProblem, Poisson, parse_problem

GRID = np.zeros((4, 5))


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
