"""Both clients, against a real service."""

import asyncio
import contextlib
import signal
import socket
import subprocess
import sys
import threading

import numpy as np
import pytest

import ugrid_core
from benchmarks.processes import free_port, until
from tests.helpers import assert_solves, ring, slow_problem, small_problem
from ugrid_client import (
    AsyncClient,
    Client,
    Conflict,
    InvalidProblem,
    JobNotFound,
    NotConverged,
    Poisson,
    Unreachable,
    WaitTimeout,
    gallery,
)


@pytest.mark.parametrize("equation", ["poisson", "helmholtz", "convection_diffusion"])
def test_the_service_gives_what_the_solver_gives_in_process(client, equation):
    problem = gallery.problem("bag", equation, (301, 450))
    remote, local = client.solve(problem, rtol=1e-6), ugrid_core.solve(problem, rtol=1e-6)
    assert np.array_equal(remote.solution, local.solution) and remote.solution.flags.writeable
    unequal = {"solution", "solution_url", "timings", "levels_reused", "residual_history", "relative_residual"}
    assert remote.residual_history == pytest.approx(local.residual_history, rel=1e-12)
    assert remote.model_dump(exclude=unequal) == local.model_dump(exclude=unequal)


def test_time_steps_reuse_the_workers_levels(client):
    first = gallery.problem("note", size=71)
    assert [client.solve(first, rhs=float(n)).levels_reused for n in range(3)] == [False, True, True]


def test_large_jobs_are_deleted_once_fetched_unless_kept(client):
    problem = small_problem(size=300)
    kept = client.solve(problem, keep=True)
    client.solve(problem)
    assert client.jobs(1).jobs[0].result.solution_url == kept.solution_url


def test_typed_errors(client):
    with pytest.raises(NotConverged) as caught:
        client.solve(small_problem(), max_iterations=1)
    assert caught.value.result.solution.shape == (33, 33)
    for ask in (client.solve, lambda problem: client.submit(problem).result()):
        with pytest.raises(InvalidProblem, match=r"^rhs: .*out of balance"):
            ask(Poisson(wall_mask=ring((9, 9)), rhs=1))
    with pytest.raises(JobNotFound):
        client.job("../models?").info()
    client.submit(small_problem(), idempotency_key="typed")
    with pytest.raises(Conflict):
        client.submit(small_problem(2), idempotency_key="typed")
    with pytest.raises(Unreachable, match="ugrid serve"):
        Client(f"127.0.0.1:{free_port()}", retry_for=0.2).solve(small_problem())


@pytest.mark.parametrize("progress", [False, lambda event: None], ids=["plain", "with progress"])
def test_a_timeout_cancels_the_job(client, progress):
    with pytest.raises(WaitTimeout) as caught:
        client.solve(slow_problem(), timeout=0.3, progress=progress)
    assert client.job(caught.value.job.id).info().status == "cancelled"


def test_progress_shows_a_bar_or_calls_back(client, capsys):
    events = []
    result = client.solve(small_problem(), progress=events.append)
    assert [e.relative_residual for e in events if e.type == "residual"] == result.residual_history
    client.solve(small_problem(), progress=True)
    assert f"iteration {result.iterations}, residual" in capsys.readouterr().err


def test_solve_many_keeps_order_and_bounds_what_is_in_the_service(client):
    unit, open_jobs = client.solve(small_problem()).solution, []

    def problems():
        for scale in range(1, 13):
            open_jobs.append(sum(not job.ended for job in client.jobs().jobs))
            yield small_problem(scale)

    results = client.solve_many(problems(), concurrency=3)
    assert [r.solution.max() / unit.max() for r in results] == pytest.approx(range(1, 13)) and max(open_jobs) <= 3

    failing = small_problem().replace(max_iterations=0)
    outcomes = client.solve_many([failing, small_problem()], return_exceptions=True)
    assert isinstance(outcomes[0], NotConverged) and outcomes[1].converged
    with pytest.raises(NotConverged, match="Problem 1, counted from 0") as second:
        client.solve_many([small_problem(), failing])
    assert second.value.index == 1
    with pytest.raises(NotConverged):
        client.solve_many([failing, slow_problem()])
    assert client.jobs(1).jobs[0].status == "cancelled"


def test_async_client(service, client):
    async def scenario():
        async with AsyncClient(service.url) as remote:
            problem = small_problem(size=400)
            results = await asyncio.gather(remote.solve(problem), remote.solve(problem, progress=lambda event: None))
            job = await remote.submit(problem)
            assert [event.status async for event in job.events()][-1] == "succeeded"
            for result in (*results, await job.result(), *await remote.solve_many([problem])):
                assert np.array_equal(result.solution, results[0].solution)
            assert_solves(problem, results[0])
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(remote.solve(slow_problem()), 0.5)
            assert (await remote.jobs(1)).jobs[0].status == "cancelled"

    asyncio.run(scenario())


@pytest.mark.parametrize("progress", [False, True])
def test_ctrl_c_cancels_the_job(service, client, progress):
    script = (
        "import signal, ugrid_client; from tests.helpers import slow_problem\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"ugrid_client.Client('{service.url}').solve(slow_problem(), progress={progress})"
    )
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE, text=True) as user:
        running = until(lambda: [j for j in client.jobs(1).jobs if j.status == "running"], 60, "the job to start")
        user.send_signal(signal.SIGINT)
        assert "KeyboardInterrupt" in user.communicate(timeout=60)[1]
    assert client.job(running[0].id).info().status == "cancelled"


@contextlib.contextmanager
def cutting_proxy(service, budgets):
    """Forwards to the service, but cuts connection k after budgets[k] bytes of its answers."""
    listener, budgets = socket.create_server(("127.0.0.1", 0)), list(budgets)

    def pump(source, sink, budget):
        with contextlib.suppress(OSError):
            while (data := source.recv(2**16)) and budget > 0:
                sink.sendall(data[:budget])
                if (budget := budget - len(data)) <= 0:
                    break
        for end in (source, sink):
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def accept():
        with contextlib.suppress(OSError):
            while near := listener.accept()[0]:
                far = socket.create_connection((service.http.base_url.host, service.http.base_url.port))
                for arguments in ((near, far, 2**40), (far, near, budgets.pop(0) if budgets else 2**40)):
                    threading.Thread(target=pump, args=arguments, daemon=True).start()

    threading.Thread(target=accept, daemon=True).start()
    with listener:
        yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        assert not budgets


def test_lost_answers_are_retried_without_a_second_job(service, client):
    newest = client.submit(small_problem()).id
    with cutting_proxy(service, [0, 50, 5000]) as url:
        assert_solves(small_problem(), Client(url).solve(small_problem()))
    assert client.jobs(2).jobs[1].id == newest


def test_events_resume_after_a_dropped_connection(service, client):
    (job := client.submit(small_problem())).result()
    with cutting_proxy(service, [100, 480, 530]) as url:
        assert list(Client(url).job(job.id).events()) == list(job.events())
