"""The keys of terminals: what is refused, and how they travel."""

import json

import numpy as np
import pytest

from tests.helpers import as_npz
from ugrid_protocol import ConvectionDiffusion, InvalidProblem, Poisson, parse_problem
from ugrid_protocol.codecs import Limits, frames, json_body, npz

LABELS = np.tile([1, 0, 2], (3, 1))
LAYERS = {"conductivity": LABELS, "materials": {"0-2": 1}}
RAMP = {"times": [0, 1], "factors": [0, 1]}


@pytest.mark.parametrize(
    ("keys", "key", "said"),
    [
        ({"terminals": LABELS / 2}, "terminals", "not a label"),
        ({"terminals": -LABELS}, "terminals", "holds -1"),
        ({"terminals": 0 * LABELS}, "terminals", "0 everywhere"),
        ({"terminals": {"points": [[0.2, 0.2], [0.8, 0.8]]}}, "terminals", "1 and 2 in the same entry"),
        ({"terminals": {"points": [[9, 0]]}}, "terminals", "outside the grid"),
        ({"boundary_mask": LABELS == 1}, "terminals", "in boundary_mask"),
        ({"wall_mask": LABELS == 2}, "terminals", "label 2 .* in a wall"),
        ({"conductivity": 1.0 * (LABELS != 2)}, "terminals", "conductivity is 0"),
        ({"conductivity": np.where(LABELS == 2, np.nan, 1)}, "conductivity", "nan"),
        ({"terminal_conditions": {3: "floating"}}, "terminal_conditions.3", "There are: 1, 2"),
        ({"terminal_conditions": {0: "floating"}}, "terminal_conditions", "start at 1"),
        ({"terminal_conditions": {1: 5}}, "terminal_conditions.1", "one value, one flow"),
        ({"terminal_conditions": {1: {"value": np.nan}}}, "terminal_conditions.1", "no usable number"),
        ({"terminals": None, "terminal_conditions": {1: "floating"}}, "terminal_conditions", "terminals is not"),
        ({"terminals": None, "outputs": ["terminal_matrix"]}, "outputs", "no terminals"),
        ({"times": [1], "outputs": ["terminal_matrix"]}, "outputs", "steady"),
        ({"times": [1], "schedule": {"terminal 1": RAMP}}, "schedule.terminal 1", "not there"),
        ({"contact_resistance": [[1, 2, 1]]}, "contact_resistance", "materials is not"),
        (LAYERS | {"contact_resistance": [1, 2, 1]}, "contact_resistance", "not a list of"),
        (LAYERS | {"contact_resistance": [[1, 2, -1]]}, "contact_resistance", "R = -1"),
        (LAYERS | {"contact_resistance": [[1, 1, 1]]}, "contact_resistance", "both sides"),
        (LAYERS | {"contact_resistance": [[1, 2, 1], [2, 1, 1]]}, "contact_resistance", "twice"),
        (
            LAYERS | {"contact_resistance": [[1, 0, 1]], "boundary_distance": 0.5 - (LABELS == 1)},
            "contact_resistance",
            "contour",
        ),
        (LAYERS | {"contact_resistance": [[1, 5, 1]]}, "contact_resistance", "names 5"),
    ],
)
def test_a_refusal_names_the_key_the_cause_and_the_fix(keys, key, said):
    with pytest.raises(InvalidProblem, match=said) as refusal:
        Poisson(**{"shape": (3, 3), "terminals": LABELS, "sides": {}} | keys)
    assert refusal.value.key == key and refusal.value.fix


def test_a_matrix_has_limits():
    with pytest.raises(InvalidProblem, match="1,023 labels"):
        Poisson(terminals=np.arange(1024).reshape(32, 32), outputs=["terminal_matrix"])
    with pytest.raises(InvalidProblem, match=r"velocity_x.*no resistance"):
        ConvectionDiffusion(terminals=LABELS, velocity_x=1, outputs=["terminal_matrix"])


def test_a_point_takes_the_nearest_entry():
    keys = {"shape": (3, 4), "spacing": 0.1, "terminals": {"points": [[0.3, 0], [0.06, 0.2]]}}
    assert Poisson(**keys).terminals.tolist() == [[0, 0, 0, 1], [0, 0, 0, 0], [0, 2, 0, 0]]
    assert Poisson(**keys, sides={}).terminals.tolist() == [[0, 0, 0, 1], [0, 0, 0, 0], [2, 0, 0, 0]]


@pytest.mark.parametrize("terminals", [LABELS, {"points": [[0, 0], [2, 1]]}])
def test_every_encoding_carries_terminals(terminals):
    keys = {"equation": "poisson", "terminals": terminals, "contact_resistance": [[0, "1-2", 0.5]]} | LAYERS
    keys["terminal_conditions"] = {"1": {"value": 2}, "2": "floating"}
    problem, as_text = parse_problem(keys), {k: json.dumps(v) for k, v in keys.items() if isinstance(v, dict | list)}
    decoded = [
        json_body.decode(json.dumps(keys, default=np.ndarray.tolist).encode(), Limits()),
        json_body.decode(json_body.encode(problem).encode(), Limits()),
        npz.decode(as_npz(**keys | as_text), Limits()),
        frames.decode(b"".join(frames.encode(problem.scalars(), problem.arrays())), Limits()),
    ]
    for back in map(parse_problem, decoded):
        assert back.scalars() == problem.scalars() and np.array_equal(back.terminals, problem.terminals)
