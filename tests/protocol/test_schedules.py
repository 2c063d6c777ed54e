"""The keys of a run in time: what is refused, and how they travel."""

import json

import numpy as np
import pytest

from tests.helpers import as_npz
from ugrid_protocol import InvalidProblem, Poisson, parse_problem
from ugrid_protocol.codecs import Limits, frames, json_body, npz

RAMP = {"times": [0, 1], "factors": [0, 1]}
LABELS = np.tile([0, 1, 2], (3, 1))
RUN = {"shape": (3, 3), "source": 1, "times": [1]}


@pytest.mark.parametrize(
    ("keys", "key", "said"),
    [
        ({"times": [1, 3, 2]}, "times", "2 follows 3"),
        ({"times": [1, 1]}, "times", "does not rise"),
        ({"times": [-1, 1]}, "times", "starts at 0"),
        ({"times": []}, "times", "not a list"),
        ({"times": [1, np.nan]}, "times", "nan"),
        ({"times": {"until": 1e9, "every": 1}}, "times", "up to 10,000"),
        ({"times": {"until": 1, "every": 5e-324}}, "times", "up to 10,000"),
        ({"times": {"until": 1}}, "times", "until and every"),
        ({"times": None, "capacity": 2}, "capacity", "times is not"),
        ({"times": None, "schedule": {"source": RAMP}}, "schedule", "times is not"),
        ({"capacity": 0}, "capacity", "0"),
        ({"capacity": {0: 1}}, "capacity", "no materials"),
        ({"capacity": {0: 1}, "conductivity": LABELS, "materials": {"0-2": 1}}, "capacity", "label 1"),
        ({"initial_guess": 1}, "initial_guess", "initial_values"),
        ({"time_step": 1e-9}, "time_step", "steps"),
        ({"schedule": {"heater": RAMP}}, "schedule", "not a driver"),
        ({"schedule": {"wall_flux": RAMP}}, "schedule.wall_flux", "not there"),
        ({"schedule": {"x+": RAMP}}, "schedule.x+", "no sides"),
        ({"schedule": {"x+": RAMP}, "sides": {"x-": {"value": 1}}}, "schedule.x+", "not there"),
        ({"schedule": {"z+": RAMP}, "sides": {"*": {"value": 1}}}, "schedule.z+", "no side of this grid"),
        ({"schedule": {"source": RAMP, "rhs": RAMP}}, "schedule", "same driver"),
        ({"schedule": {"source": RAMP | {"factors": [1]}}}, "schedule.source", "2 times and 1 factors"),
        ({"schedule": {"source": {"times": [1, 1, 1], "factors": [0, 1, 2]}}}, "schedule.source.times", "three times"),
        ({"schedule": {"source 1": RAMP}}, "schedule.source 1", "source_blocks"),
        ({"schedule": {"source 5": RAMP}, "source_blocks": LABELS}, "schedule.source 5", "no such entry"),
        ({"source_blocks": LABELS}, "source_blocks", "no block has a schedule"),
    ],
)
def test_a_refusal_names_the_key_the_cause_and_the_fix(keys, key, said):
    with pytest.raises(InvalidProblem, match=said) as refusal:
        Poisson(**RUN | keys)
    assert refusal.value.key == key and refusal.value.fix


def test_even_times_start_at_0_and_end_at_the_last():
    assert Poisson(**RUN | {"times": {"until": 0.35, "every": 0.1}}).times == (0, 0.1, 0.2, 0.3, 0.35)
    assert Poisson(**RUN | {"times": {"until": 0.3, "every": 0.1}}).times == (0, 0.1, 0.2, 0.3)


def test_every_encoding_carries_a_run():
    tables = {"materials": {"0-2": 1}, "capacity": {"0": 2, "1-2": 3}, "schedule": {"source 1": RAMP}}
    keys = {"equation": "poisson", "source": 1, "times": [0.5, 1], "time_tol": 0.01}
    grids = {"conductivity": LABELS, "source_blocks": LABELS, "initial_values": LABELS / 2}
    problem = parse_problem(keys | tables | grids)
    decoded = [
        json_body.decode(json.dumps(keys | tables | grids, default=np.ndarray.tolist).encode(), Limits()),
        npz.decode(as_npz(**keys, **grids, **{key: json.dumps(table) for key, table in tables.items()}), Limits()),
        frames.decode(b"".join(frames.encode(problem.scalars(), problem.arrays())), Limits()),
    ]
    for back in map(parse_problem, decoded):
        assert back.scalars() == problem.scalars()
        assert all(np.array_equal(getattr(back, key), values) for key, values in grids.items())


def test_a_steady_problem_sends_no_key_that_an_earlier_service_would_refuse():
    assert not {"times", "capacity", "initial_values", "schedule"} & Poisson(shape=(3, 3)).scalars().keys()
