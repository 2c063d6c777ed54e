"""Batches, volumes, and the order in which jobs run."""

import io
from datetime import timedelta

import numpy as np
import pytest
from PIL import Image

import ugrid_core
from benchmarks.processes import Service, Worker, until
from tests.helpers import assert_solves, slow_but_small_problem, slow_problem, small_problem, wait_until_running
from ugrid_client import Busy, Client, InvalidProblem, JobFailed, NotConverged, Poisson, gallery
from ugrid_worker.clock import SharedClock


def test_solve_many_batches_unasked_and_keeps_each_outcome_apart(client):
    problems = [small_problem(scale) for scale in range(1, 41)]
    problems[3] = problems[3].replace(max_iterations=1)
    problems[5] = Poisson(shape=(5, 5), rhs=1, sides={"*": "insulated"})
    results = client.solve_many(problems, return_exceptions=True)
    assert isinstance(results.pop(5), InvalidProblem) and isinstance(results.pop(3), NotConverged)
    for problem, result in zip(problems[:3] + problems[4:5] + problems[6:], results, strict=True):
        assert_solves(problem, result)
    assert len({result.solution_url.partition("?")[0] for result in results}) <= 8


def test_arrays_that_problems_share_travel_and_are_stored_once(store, tmp_path):
    kappa = 1 + np.random.default_rng(0).random((100, 100))
    with Service(tmp_path, redis_url=store.url) as service, Client(service.url) as client:
        before = store.client.info()["total_net_input_bytes"]
        client.solve_many([Poisson(conductivity=kappa, rhs=n, outputs=["flows"]) for n in range(1, 33)], concurrency=1)
        assert store.client.info()["total_net_input_bytes"] - before < 8 * kappa.nbytes


def test_a_batch_over_plain_http(service):
    body = {"shared": {"equation": "poisson", "shape": [3, 3]}, "problems": [{"rhs": -4}, {"rtol": 7}, {"rhs": -8}]}
    job = service.http.post("/batch", json=body).json()
    one, bad, two = job["items"]
    assert (one["result"]["solution"][1][1], two["result"]["solution"][1][1]) == pytest.approx((1, 2))
    assert bad["error"]["key"] == "rtol" and job["status"] == "succeeded"
    assert np.load(io.BytesIO(service.http.get(two["result"]["solution_url"]).content))[1, 1] == pytest.approx(2)


def test_transport_through_the_sdk_and_plain_http(service, client):
    labels = gallery.problem("composite", size=(10, 12, 14)).conductivity
    here, there = (solver.transport(labels, "all", materials={1: 1, 2: 0.01}) for solver in (ugrid_core, client))
    assert [each.tortuosity for each in there] == pytest.approx([each.tortuosity for each in here], rel=1e-9)
    body = {"equation": "poisson", "conductivity": labels.tolist(), "materials": {"1": 1, "2": 0.01}}
    body |= {"sides": {"z-": {"value": 1}, "z+": {"value": 0}}, "outputs": ["transport"]}
    result = service.http.post("/solve", json=body).json()["result"]
    assert result["transport"]["tortuosity"] == pytest.approx(here[0].tortuosity, rel=1e-6)
    assert result["solution"] is result["solution_url"] is there[0].result.solution is None


def test_a_volume_and_a_picture_of_one_slice(service, client):
    result = client.solve(
        problem := gallery.problem("rock", size=(30, 40, 50), outputs=["solution", "flux"]), keep=True
    )
    local = ugrid_core.solve(problem)
    assert np.allclose(result.solution, local.solution) and np.allclose(result.flux_z, local.flux_z)
    picture = Image.open(io.BytesIO(service.http.get(f"{result.solution_url}?format=png&axis=y&slice=9").content))
    grey = np.ptp(np.asarray(picture.convert("RGB")), axis=2) == 0
    assert np.array_equal(grey, problem.conductivity[:, 9] == 0)


def test_a_labelled_volume_is_stored_at_a_byte_a_voxel_and_limits_hold(store, tmp_path):
    with (
        Service(tmp_path, redis_url=store.url, max_voxels=100**3, solve_memory="20MiB") as service,
        Client(service.url) as client,
    ):
        labels, before = (
            np.random.default_rng(0).integers(3, size=(100,) * 3),
            store.client.info()["total_net_input_bytes"],
        )
        with pytest.raises(JobFailed, match=r"needs about 0\.0\d+ GiB"):
            client.transport(labels, materials={1: 1, 2: 5})
        assert store.client.info()["total_net_input_bytes"] - before < 1.1 * labels.size
        with pytest.raises(InvalidProblem, match="shape"):
            client.solve(Poisson(shape=(101,) * 3))
        assert client.solve(small_problem()).converged


def test_waiting_jobs_know_their_place_and_small_ones_pass_long_ones(tmp_path):
    with Service(tmp_path, workers=2) as service, Client(service.url) as client:
        until(lambda: [worker.state for worker in client.workers()] == ["idle"] * 2, 200, "both workers")
        long = [client.submit(slow_problem()) for _ in range(4)]
        for job in long[:2]:
            wait_until_running(job)
        assert [job.info().queue_position for job in long] == [None, None, 1, 2]
        assert client.solve(small_problem()).converged
        assert [job.info().status for job in long] == ["running", "running", "queued", "queued"]
        for job in long:
            job.cancel()


def test_another_keys_short_job_passes_a_long_one_on_a_single_worker_and_a_full_queue(tmp_path):
    with (
        Service(tmp_path, api_keys="one,other", max_queue=2) as service,
        Client(service.url, "one", retry_for=0) as one,
        Client(service.url, "other", retry_for=0) as other,
    ):
        wait_until_running(running := one.submit(slow_problem()))
        long = [running, one.submit(slow_problem()), one.submit(slow_problem())]
        with pytest.raises(Busy, match=r"2 of them yours.*room in \d+ s"):
            one.submit(slow_problem())
        for problem in (small_problem(), gallery.problem("rock", size=20), small_problem().replace(times=[1])):
            assert np.array_equal(other.solve(problem).solution, ugrid_core.solve(problem).solution)
        assert [job.info().status for job in long] == ["running", "queued", "queued"]
        long[-1].cancel()
        wait_until_running(passing := one.submit(slow_but_small_problem()))
        assert other.solve(small_problem()).converged and passing.info().status == "running"
        for job in (passing, *reversed(long)):
            job.cancel()


def test_solves_side_by_side_share_the_time_even_before_one_ends():
    wall = [100.0]
    clock = SharedClock(lambda: wall[0])

    def after(seconds):
        wall[0] += seconds
        return clock.now()

    with clock.solving():
        assert after(1) == 1
        with clock.solving():
            assert after(4) == 3
            with clock.solving():
                assert after(3) == 4
        assert after(1) == 5


def test_a_job_that_is_being_passed_gets_the_time_back(tmp_path):
    ugrid_core.solve(slow_but_small_problem().replace(time_tol=0.1))  # or compiling might take the whole limit
    with Service(tmp_path, time_limit=3) as service, Client(service.url) as client:
        passed, passing = client.submit(slow_problem()), client.submit(slow_but_small_problem())
        with pytest.raises(JobFailed, match="time limit") as failed:
            passed.result()
        passing.cancel()
        ran = failed.value.job.expires_at - failed.value.job.created_at - timedelta(hours=1)
        assert ran > timedelta(seconds=4)  # a busy machine only makes it longer


def test_a_long_job_does_not_starve_behind_short_ones(store, tmp_path):
    with Service(tmp_path, workers=0, redis_url=store.url) as service, Client(service.url) as client:
        short = [client.submit(small_problem(n)) for n in range(1, 31)]
        long = client.submit(Poisson(shape=(700, 700), rhs=1))
        with Worker(tmp_path, store.url) as worker:
            worker.ready()
            short[-1].result(), long.result()
            assert worker.output.index(long.id) < worker.output.index(short[10].id)


def test_events_end_with_204_and_every_prefer_header_counts(service, client):
    (job := client.submit(small_problem())).result()
    last = str(list(job.events())[-1].id)
    assert service.http.get(f"/jobs/{job.id}/events", headers={"Last-Event-ID": last}).status_code == 204
    body = {"equation": "poisson", "shape": [900, 900], "rhs": 1}
    headers = [("Prefer", "return=minimal"), ("Prefer", "respond-async")]
    assert service.http.post("/solve", json=body, headers=headers).status_code == 202
