"""A run in time as a job."""

import io

import numpy as np
import pytest

from benchmarks.processes import Service
from tests.helpers import long_problem, small_problem, wait_until_running
from ugrid_client import Client, ConvectionDiffusion, JobCancelled, JobFailed, Poisson, TooLarge
from ugrid_core import solve

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

KEYS = {"sides": {"x-": {"value": 1}}, "times": [1, 5, 20], "schedule": {"x-": {"times": [0, 9], "factors": [0, 2]}}}
BODY = {"equation": "poisson", "shape": [4, 6], **KEYS}


def long_run():
    """A front that crosses thousands of cells takes minutes."""
    keys = {"velocity_x": 1, "alpha": 0.01, "scheme": "upwind", "sides": {"x-": {"value": 1}}, "time_tol": 1e-8}
    return ConvectionDiffusion(shape=(200, 4000), times=[4000], **keys)


@pytest.mark.parametrize("shape", [(4, 6), (300, 310), (4, 5, 6)])
def test_the_service_gives_what_a_run_in_process_does(client, shape):
    problem = Poisson(shape=shape, **KEYS, outputs=["solution", "snapshots", "flows"], probes=[[1] * len(shape)])
    expected = solve(problem)
    for found in (client.solve(problem), client.solve_many([problem, small_problem()])[0]):
        assert found.times == KEYS["times"] and found.snapshots.shape == (3, *shape)
        assert np.allclose(found.snapshots, expected.snapshots, atol=2e-3)
        assert np.allclose([*found.history().values()], [*expected.history().values()], rtol=5e-3)
        assert found.at(*[0] * len(shape)) == pytest.approx(2)


def test_events_tell_the_time_reached(client):
    events = [event for event in client.submit(Poisson(**BODY)).events() if event.type == "residual"]
    progress = [(event.time, event.done) for event in events]
    assert progress == sorted(progress) and (progress[0], progress[-1]) == ((0, 0), (20, 1))


@pytest.mark.parametrize(("side", "inline"), [(6, True), (200, False)])
def test_plain_http_gets_snapshots_inline_if_small_and_one_by_one(service, side, inline):
    body = BODY | {"shape": [side, side], "outputs": ["solution", "snapshots"], "probes": [[0.5, 0.5]]}
    result = service.http.post("/solve", json=body).json()["result"]

    def fetch(**params):
        return np.load(io.BytesIO(service.http.get(result["solution_url"], params=params).content))

    snapshots = fetch(array="snapshots")
    assert result["snapshots"] == (snapshots.tolist() if inline else None)
    assert np.allclose(result["solution"], snapshots[-1]) and np.allclose(result["probes"], snapshots[:, 0, :1])
    assert np.array_equal(fetch(snapshot=1), snapshots[1])
    assert service.http.get(result["solution_url"], params={"snapshot": 1, "format": "png"}).status_code == 200
    assert service.http.get(result["solution_url"], params={"snapshot": 3}).status_code == 422


@pytest.mark.parametrize(
    ("keys", "key"),
    [
        ({"times": [2, 1]}, "times"),
        ({"schedule": {"source": KEYS["schedule"]["x-"]}}, "schedule.source"),
        ({"times": None, "schedule": None, "capacity": 2}, "capacity"),
    ],
)
def test_bad_input_gets_a_422(service, keys, key):
    answer = service.http.post("/solve", json=BODY | keys)
    assert (answer.status_code, answer.json()["key"]) == (422, key) and answer.json()["fix"]


def test_too_many_snapshots_are_refused_before_a_job_exists(client):
    with pytest.raises(TooLarge, match="9,999 snapshots") as refusal:
        client.submit(Poisson(shape=(2000, 2000), source=1, times=np.arange(1, 10_000), outputs=["snapshots"]))
    assert refusal.value.key == "times"


def test_a_cancel_ends_a_run(client):
    wait_until_running(job := client.submit(long_run()))
    job.cancel()
    with pytest.raises(JobCancelled):
        job.result()
    assert client.solve(long_problem(), timeout=20).converged


def test_the_time_limit_ends_a_run(tmp_path):
    with Service(tmp_path, time_limit=3) as service, Client(service.url) as client:
        workers = [worker.name for worker in client.workers()]
        with pytest.raises(JobFailed) as failure:
            client.solve(long_run())
        assert failure.value.job.error.code == "time_limit" and client.solve(Poisson(**BODY)).converged
        assert [worker.name for worker in client.workers()] == workers
