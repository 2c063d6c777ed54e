"""The first release, taken from git: its imports, its SDK and the data folder that it leaves all keep working."""

import ast
import importlib
import os
import subprocess
import sys

import pytest

from benchmarks.processes import Service, clean_environment
from benchmarks.trees import python_in, unpack
from tests.helpers import assert_solves
from ugrid_client import Client, gallery
from ugrid_core import Solver

RELEASE = "44955be"
PROBLEMS = [gallery.problem("cat", equation, size) for equation, size in (("poisson", 300), ("helmholtz", 40))]

PROGRAM = """
import asyncio, sys
import numpy as np
from ugrid_client import AsyncClient, Client, InvalidProblem, NotConverged, Poisson, gallery

y, x = np.mgrid[0:1:300j, 0:1:300j]
hole = np.hypot(x - 0.5, y - 0.5) < 0.1
problem = Poisson(boundary_values=x, spacing=1 / 299)
with Client(sys.argv[1]) as client:
    result = client.solve(problem, rtol=1e-10)
    assert np.abs(result.solution - x).max() < 1e-7 and result.attempts[0].iterations == result.iterations
    result.save("u.vti")
    for walled in client.solve_many([problem.replace(wall_mask=hole), Poisson(rhs=1, wall_mask=hole[::5, ::5])]):
        assert walled.converged and walled.solution[len(walled.solution) // 2, len(walled.solution) // 2] == 0
    job = client.submit(gallery.problem("bag", "convection_diffusion", 65))
    assert [event.status for event in job.events()][-1] == "succeeded" and job.result().solution.shape == (65, 65)
    assert client.models() and client.workers() and client.jobs().jobs
    for keys, error in (({"max_iterations": 1}, NotConverged), ({"model": "none"}, InvalidProblem)):
        try:
            client.solve(problem, **keys)
        except error:
            continue
        raise AssertionError(keys)

async def main():
    async with AsyncClient(sys.argv[1]) as client:
        assert (await client.solve(problem)).converged

asyncio.run(main())
"""


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    try:
        return unpack(RELEASE, tmp_path_factory.mktemp("release"))
    except LookupError as missing:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(str(missing))


def test_every_module_imports_and_keeps_the_names_that_programs_use(tree):
    """For the SDK, the protocol and the command, that is all public names; for the servers, those of the packages."""
    paths = [path for path in tree.glob("*/ugrid_*/**/*.py") if path.stem != "__main__"]
    assert len(paths) > 100
    for path in paths:
        top, *parts = path.relative_to(tree).with_suffix("").parts
        module = importlib.import_module(".".join(parts).removesuffix(".__init__"))
        if top == "client" or parts[-1] in ("__init__", "solver", "warmup", "app", "store"):
            for node in ast.parse(path.read_text()).body:
                names = [node.name] if isinstance(node, ast.FunctionDef | ast.ClassDef) else []
                if isinstance(node, ast.Assign):
                    names = [target.id for target in node.targets if isinstance(target, ast.Name)]
                names = ast.literal_eval(node.value) if names == ["__all__"] else names
                assert [name for name in names if name[0] != "_" and not hasattr(module, name)] == [], path


@pytest.mark.parametrize("sdk", ["released", "current"])
def test_a_released_program_runs_against_this_service(tree, service, client, sdk, tmp_path):
    client.solve_many([gallery.problem("rock", size=9, outputs=["flows"])] * 20)  # jobs of kinds that it never knew
    python = python_in(tree) if sdk == "released" else [sys.executable]
    subprocess.run([*python, "-c", PROGRAM, service.url], cwd=tmp_path, env=clean_environment(), check=True)


def test_released_model_files_solve(tree, tmp_path):
    for path in tree.glob("worker/ugrid_core/models/weights/*"):
        (tmp_path / f"old-{path.name}").write_bytes(path.read_bytes())
    solver = Solver(model_dir=tmp_path)
    assert not solver.models.refused
    assert_solves(PROBLEMS[0], solver.solve(PROBLEMS[0], model="old-ugrid-poisson"))


def test_a_released_data_folder_opens_whole(tree, tmp_path):
    old = [*python_in(tree), "-m", "ugrid_cli"]
    with Service(tmp_path, old) as service, Client(service.url) as client:
        assert service.http.post("/batch").status_code == 404
        ended = {(job := client.submit(problem)).id: job.result() for problem in PROBLEMS}
    with Service(tmp_path, old, workers=0) as service, Client(service.url) as client:
        waiting = [client.submit(problem).id for problem in PROBLEMS]
    with Service(tmp_path) as service, Client(service.url) as client:
        for job_id, before in ended.items():
            after = client.job(job_id).result()
            assert (after.solution == before.solution).all() and after.residual_history == before.residual_history
        for job_id, problem in zip(waiting, PROBLEMS, strict=True):
            assert_solves(problem, client.job(job_id).result())
