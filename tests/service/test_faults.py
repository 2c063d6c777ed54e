"""Real processes, killed."""

import os
import signal
import sys

import psutil
import pytest

from benchmarks.faults import fault_run
from benchmarks.problems import flow
from benchmarks.processes import ARRAY_STORES, Service, Worker, until
from tests.helpers import long_problem, slow_problem, small_problem, wait_until_running
from ugrid_client import Client, JobCancelled, JobFailed


@pytest.mark.timeout(1500)
@pytest.mark.parametrize("arrays", ARRAY_STORES)
def test_every_accepted_job_ends_once_with_the_right_answer(tmp_path, full, arrays):
    found = fault_run(tmp_path, faults=500 if full else 9, seed=1, arrays=arrays)
    assert found["wrong"] == found["left behind"] == 0 and not [key for key in found if "unexplained" in key]
    assert found["right"] > 0.6 * found["jobs"] >= 3 and found["batches"]


def test_a_killed_workers_job_runs_again_and_fails_the_third_time(tmp_path):
    with Service(tmp_path) as service, Client(service.url) as client:
        job, behind = client.submit(slow_problem()), client.submit(small_problem())
        killed = []
        for event in job.events():
            if event.iteration == 1:
                (worker,) = service.workers()
                worker.kill()
                killed.append(worker.pid)
        with pytest.raises(JobFailed, match="A worker died 3 times") as caught:
            job.result()
        assert (caught.value.job.error.code, caught.value.job.runs, len(set(killed))) == ("worker_died", 3, 3)
        assert behind.result().converged


def test_cancel_stops_the_solve_within_one_iteration(service, client):
    job = client.submit(slow_problem())
    wait_until_running(job)
    job.cancel()
    assert client.solve(long_problem()).converged
    with pytest.raises(JobCancelled):
        job.result()
    stopped_at = int(service.says(rf'"Job stopped on request".*{job.id}.*"iteration": (\d+)')[1])
    assert stopped_at == max(event.iteration or 0 for event in job.events()) + 1


def test_ctrl_c_drains_leaves_no_process_and_loses_no_job(tmp_path):
    with Service(tmp_path) as service, Client(service.url) as client:
        running, waiting = client.submit(slow_problem(), max_iterations=12), client.submit(long_problem())
        wait_until_running(running)
        children = service.children()
        os.killpg(service.popen.pid, signal.SIGINT)
        assert service.popen.wait(100) == 0 and len(children) == 2
        assert not any(child.is_running() for child in children) and "Traceback" not in service.output
    with Service(tmp_path, workers=0) as service, Client(service.url) as client:
        drained = client.job(running.id).info()
        assert (drained.result.iterations, drained.runs, client.job(waiting.id).info().status) == (
            12,
            1,
            "queued",
        )
        (store,) = service.children()
        store.kill()
        assert client.job(running.id).info() == drained
        children = service.children()
        service.kill()
        if sys.platform == "linux":
            until(
                lambda: not any(c.is_running() and c.status() != psutil.STATUS_ZOMBIE for c in children),
                30,
                "the store to end",
            )


def test_the_time_limit_and_cancel_free_the_worker_even_during_a_factorisation(tmp_path, store):
    factorised = flow(1025, "rotating", 50, "central")
    with Worker(tmp_path, store.url) as worker:
        worker.ready()
        with Service(tmp_path, workers=0, redis_url=store.url, time_limit=3) as service, Client(service.url) as client:
            for problem in (slow_problem(), factorised):
                with pytest.raises(JobFailed, match="time limit of 3 s"):
                    client.solve(problem)
        # The job to cancel gets the usual limit, which cannot end it first on a busy machine.
        with Service(tmp_path, workers=0, redis_url=store.url) as service, Client(service.url) as client:
            assert client.solve(long_problem()).converged and not worker.children()
            job = client.submit(factorised)
            until(worker.children, 60, "the factorisation")
            job.cancel()
            worker.says("Job stopped on request")
            assert client.solve(long_problem()).converged and not worker.children()
        assert worker.output.count("Worker ready") == 1 and worker.stop() == 0


def test_a_worker_that_is_stuck_in_a_native_call_replaces_itself(tmp_path, store):
    script = (
        "import sys, time; from ugrid_cli.main import main; from ugrid_core import Solver; solve = Solver.solve\n"
        "Solver.solve = lambda s, p, **k: time.sleep(99) if p.shape[0] == 21 else solve(s, p, **k); sys.exit(main())"
    )
    with (
        Worker(tmp_path, store.url, prefix=[sys.executable, "-c", script]) as worker,
        Service(tmp_path, workers=0, redis_url=store.url, time_limit=1) as service,
        Client(service.url) as client,
    ):
        worker.ready()
        with pytest.raises(JobFailed, match="time limit of 1 s"):
            client.solve(small_problem(size=21))
        worker.says(r"(?s)inside a native call.*Worker ready")
        assert client.solve(long_problem()).converged


def test_a_lost_device_ends_the_worker_and_keeps_the_job(tmp_path, store):
    script = (
        "import sys; from ugrid_cli.main import main; from ugrid_core.backends.base import DeviceLost\n"
        "from ugrid_core import Solver; solve = Solver.solve\n"
        "def faulty(self, problem, **options):\n"
        "    if problem.shape[0] in (21, 22): raise {21: MemoryError, 22: DeviceLost}[problem.shape[0]]()\n"
        "    return solve(self, problem, **options)\n"
        "Solver.solve = faulty; sys.exit(main())"
    )
    with (
        Worker(tmp_path, store.url, prefix=[sys.executable, "-c", script]) as worker,
        Service(tmp_path, workers=0, redis_url=store.url) as service,
        Client(service.url) as client,
    ):
        worker.ready()
        with pytest.raises(JobFailed, match="out of memory"):
            client.solve(small_problem(size=21))
        job = client.submit(small_problem(size=22))
        assert worker.popen.wait(60) == 1
        until(lambda: job.info().status == "queued", 30, "the job to be queued again")
