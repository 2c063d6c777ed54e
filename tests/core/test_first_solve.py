"""What someone sees who waits for kernels to compile, and what a worker that is ready has compiled."""

import os
import subprocess
import sys

import pytest

from benchmarks.processes import Service, Worker, until
from tests.helpers import small_problem
from ugrid_client import Client, WaitTimeout

AFTER_WARMING_UP = """
import gc
import numpy as np
from numba.core.dispatcher import Dispatcher
from benchmarks.problems import flow
from ugrid_core import Poisson, Solver
from ugrid_core.warmup import warm_up
from ugrid_protocol import gallery

def loaded():
    kernels = [each for each in gc.get_objects() if isinstance(each, Dispatcher) and "ugrid" in each.__module__]
    return {(each.__name__, kind) for each in kernels for kind in each.signatures}

warm_up(solver := Solver())
before, rng = loaded(), np.random.default_rng(0)
for shape in ((150, 140), (30, 31, 32)):
    labels, ramp = rng.integers(3, size=shape, dtype=np.uint8), np.linspace(0, 1, shape[-1]) * np.ones(shape)
    solver.transport(labels > 0)
    solver.permeability(labels > 0, "all", periodic=True), solver.permeability(labels > 0, solution=True)
    solver.transport(labels, materials={1: 1, 2: 50}, periodic=True)
    for kappa in (1.0, 1 + ramp, 1e3**ramp, (1e3**labels).astype(np.float32)):
        sides = {"x-": {"value": 1}, "*": {"h": 2, "ambient": 0}}
        solver.solve(Poisson(source=ramp, conductivity=kappa, sides=sides, outputs=["solution", "flows", "flux"]))
    solver.solve(Poisson(source=1, boundary_distance=ramp - 0.3))
    solver.solve(Poisson(conductivity=1 + ramp, terminals=np.pad(labels[(slice(3, -3),) * len(shape)], 3), source=1))
    keys = {"times": [1, 9], "sides": sides, "probes": [[1] * len(shape)], "outputs": ["snapshots", "flows"]}
    solver.solve(Poisson(conductivity=labels, materials={"0-1": 1, 2: 50}, capacity={0: 1, "1-2": 2}, **keys))
    solver.solve(Poisson(source=ramp, source_blocks=labels, schedule={"source 1": {"times": 1, "factors": 2}}, **keys))
for problem in (gallery.problem("cat", "helmholtz", 99), flow(99, "rotating", 10, "upwind")):
    solver.solve(problem)
print(sorted({name for name, _ in loaded() - before}))
"""


def test_a_warm_worker_has_the_kernels_that_common_jobs_need():
    assert subprocess.check_output([sys.executable, "-c", AFTER_WARMING_UP], text=True) == "[]\n"


def test_compiling_is_announced_once_and_loading_is_not(tmp_path):
    script = (
        "import numpy as np; from ugrid_core.native.fields import extent\n"
        "from ugrid_core.discretise.regions import _runs\n"
        "extent(np.ones(99), np.ones(99, np.uint8), 1); _runs(np.zeros(999, np.uint8)[64:128])"
    )
    command, environment = [sys.executable, "-c", script], os.environ | {"UGRID_CACHE_DIR": str(tmp_path)}
    first, second = (subprocess.run(command, env=environment, capture_output=True, text=True) for _ in range(2))
    assert (first.stderr.count("Compiling kernels"), second.stderr, second.returncode) == (1, "", 0)


def test_the_kernel_that_another_process_compiles_is_the_one_that_a_solve_needs():
    script = (
        "from ugrid_core import Poisson, compiling, solve; from ugrid_core.backends.cpu.cycle import with_learned\n"
        "exec(compiling._COMPILE_LAST); before = with_learned.signatures\n"
        "solve(Poisson(shape=(40, 40), rhs=1)); print(len(before), with_learned.signatures == before)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "1 True\n"


def test_a_job_says_that_it_waits_for_a_worker_that_is_starting(tmp_path, store, caplog):
    script = (
        "import os, sys, time; from ugrid_cli.main import main; from ugrid_core import warmup\n"
        "def held_up(solver):\n"
        "    while not os.path.exists('go'): time.sleep(0.05)\n"
        "warmup.warm_up = held_up; sys.exit(main())"
    )
    with (
        Worker(tmp_path, store.url, prefix=[sys.executable, "-c", script]) as worker,
        Service(tmp_path, workers=0, redis_url=store.url) as service,
        Client(service.url) as client,
    ):
        until(client.workers, 120, "the worker to announce itself")
        job = client.submit(small_problem())
        assert "compiles its kernels" in job.info().waiting_for and not job.info().warnings
        with pytest.raises(WaitTimeout):
            job.result(timeout=1)
        assert caplog.text.count("A worker is starting") == 1
        (tmp_path / "go").touch()
        worker.ready()
        assert job.result().converged and job.info().waiting_for is None
