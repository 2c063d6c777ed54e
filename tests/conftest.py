import os
import subprocess
import sys

import pytest
from hypothesis import HealthCheck, settings

# Several test processes share the cores, where threads that spin while they wait would starve the others.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

from benchmarks.processes import Redis, Service
from ugrid_client import Client

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--full", action="store_true", help="run the sweep, fault and soak tests at full length")


def pytest_sessionstart(session):
    """Compiles the kernels once, so that no test process or worker has to."""
    if not hasattr(session.config, "workerinput") and not session.config.option.collectonly:
        script = "from ugrid_core import Solver; from ugrid_core.warmup import warm_up; warm_up(Solver())"
        subprocess.run([sys.executable, "-c", script], check=True)


def pytest_runtest_setup(item):
    if item.get_closest_marker("gpu"):
        import torch

        if not torch.cuda.is_available():
            pytest.skip("needs a CUDA device, and torch sees none")


@pytest.fixture(scope="session")
def full(request):
    return request.config.getoption("--full")


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """`ugrid serve` as a user starts it: the embedded store, one worker, no key."""
    with Service(tmp_path_factory.mktemp("service")) as running:
        yield running


@pytest.fixture
def client(service):
    with Client(service.url) as connected:
        yield connected


@pytest.fixture
def store(tmp_path):
    with Redis(tmp_path) as running:
        yield running
