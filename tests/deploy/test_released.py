"""Each release, taken from git: its imports, its SDK and the data folder that it leaves all keep working."""

import ast
import importlib
import os
import subprocess
import sys

import numpy as np
import pytest

from benchmarks.processes import Service, clean_environment
from benchmarks.trees import RELEASES, python_in, unpack
from tests.helpers import assert_solves
from ugrid_client import Client, gallery
from ugrid_core import Solver
from ugrid_core.backends.cpu import CpuBackend
from ugrid_core.discretise import discretise
from ugrid_core.levels.connected import build_levels
from ugrid_core.models import media, taps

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

# Two layers in series, of κ = 1 and 3, across a unit square or cube: their effective conductivity is 1.5.
ADDED_IN_0_2 = """
layers = np.where(np.arange(20) < 10, 1.0, 3.0)
sides = {"x-": {"value": 1}, "x+": {"value": 0}, "*": "insulated"}
with Client(sys.argv[1]) as client:
    for shape in ((20, 20), (20, 20, 20)):
        kappa, point = np.broadcast_to(layers, shape), (0.25, 0.5, 0.5)[: len(shape)]
        slab = Poisson(conductivity=kappa, sides=sides, spacing=1 / 20, outputs=["solution", "flows", "flux"])
        result = client.solve(slab)
        assert result.solution.shape == shape and abs(result.at(*point) - 0.625) < 1e-5
        assert abs(result.flows["x-"] - 1.5) < 1e-4 and abs(result.flows["x+"] + 1.5) < 1e-4
        assert np.abs(result.flux_x - 1.5).max() < 1e-3 and np.abs(result.flux_y).max() < 1e-3
        found = client.transport(kappa, axis="x")
        assert abs(found.effective_conductivity - 1.5) < 1e-3 and abs(found.tortuosity - 2 / 1.5) < 1e-3
"""
PROGRAMS = {"0.1": PROGRAM, "0.2": PROGRAM + ADDED_IN_0_2}
STORED = {"0.1": PROBLEMS, "0.2": [*PROBLEMS, gallery.problem("rock", size=48, outputs=["solution", "flows", "flux"])]}


@pytest.fixture(scope="module", params=RELEASES)
def release(request):
    return request.param


@pytest.fixture(scope="module")
def tree(release, tmp_path_factory):
    try:
        return unpack(RELEASES[release], tmp_path_factory.mktemp("release"))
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
def test_a_released_program_runs_against_this_service(release, tree, service, client, sdk, tmp_path):
    client.solve_many([gallery.problem("rock", size=9, outputs=["flows"])] * 20)  # jobs of kinds that 0.1 never knew
    python = python_in(tree) if sdk == "released" else [sys.executable]
    subprocess.run([*python, "-c", PROGRAMS[release], service.url], cwd=tmp_path, env=clean_environment(), check=True)


def test_released_model_files_solve(tree, tmp_path):
    for path in tree.glob("worker/ugrid_core/models/weights/*"):
        (tmp_path / f"old-{path.name}").write_bytes(path.read_bytes())
    solver = Solver(model_dir=tmp_path)
    assert not solver.models.refused
    assert_solves(PROBLEMS[0], solver.solve(PROBLEMS[0], model="old-ugrid-poisson"))


def test_a_released_data_folder_opens_whole(release, tree, tmp_path):
    old, problems = [*python_in(tree), "-m", "ugrid_cli"], STORED[release]
    with Service(tmp_path, old) as service, Client(service.url) as client:
        assert service.http.get("/openapi.json").json()["info"]["version"] == f"{release}.0"
        assert service.workers()[0].environ()["PYTHONPATH"].startswith(str(tree))
        ended = {(job := client.submit(problem)).id: job.result() for problem in problems}
    with Service(tmp_path, old, workers=0) as service, Client(service.url) as client:
        waiting = [client.submit(problem).id for problem in problems]
    with Service(tmp_path) as service, Client(service.url) as client:
        for job_id, before in ended.items():
            after = client.job(job_id).result()
            assert (after.solution == before.solution).all() and after.residual_history == before.residual_history
            assert after.flows == before.flows and np.array_equal(after.flux_z, before.flux_z)
        for job_id, problem in zip(waiting, problems, strict=True):
            assert_solves(problem, client.job(job_id).result())


def test_the_levels_that_a_release_offered_still_reduce_a_residual():
    """With the weights of `ugrid-media` alone, and with its cycles in place of the last grid's factorisation."""
    system, backend = discretise(gallery.problem("cat", size=129)), CpuBackend()
    planar, general = backend.load(system), backend.load_general(system)
    for iterate in (planar, general):
        iterate.prepare("float32", 1)
        iterate.start(0.0)
    finish = backend.nested_cycles(system.traits, media.textbook())
    smoother = backend.learned(taps.expand(taps.textbook()), "float32")
    cycles = {
        planar: backend.cycle(backend.hierarchy(planar.finest(True), 2, False, finish), smoother),
        general: backend.connected_cycle(backend.connected(build_levels(system, system.traits)), media.textbook()),
    }
    for iterate, cycle in cycles.items():
        first = iterate.measure().residual
        assert [iterate.add(cycle(iterate.r)) for _ in range(6)][-1].residual < 1e-3 * first
