"""Sources, faces, probes and point values through the running service, by every door."""

import asyncio
import io

import numpy as np
import pytest

from tests.helpers import as_npz
from ugrid_client import AccuracyWarning, AsyncClient, ConvectionDiffusion, InputWarning, Poisson
from ugrid_core import solve

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SIDES = {"x-": {"value": 20}, "x+": {"value": 0}}
GREYS = np.tile([100, 200, 3000, 4000], (2, 1))
LAYERS = Poisson(conductivity=GREYS, materials={"0-999": 3, "1000-9999": 1}, sides=SIDES)  # u is 15 between them


@pytest.mark.parametrize("shape", [(5, 7), (300, 310), (4, 5, 6)])
def test_a_flux_goes_on_to_be_a_velocity(client, shape):
    kappa, names = 1 + np.random.default_rng(0).random(shape), "zyx"[-len(shape) :]
    darcy = client.solve(seepage := Poisson(conductivity=kappa, sides=SIDES, outputs=["face_flux", "solution"]))
    velocities = {f"velocity_{name}": getattr(darcy, f"face_flux_{name}") for name in names}
    assert np.allclose(darcy.face_flux_y, solve(seepage).face_flux_y, atol=1e-6)
    keys = {"source": 2, "scheme": "upwind", "sides": {"x-": {"value": 0}}, "probes": [[1.0] * len(shape)]}
    carried = client.solve(problem := ConvectionDiffusion(**velocities, **keys, outputs=["flows"]))
    assert carried.flows["x+"] + carried.flows["x-"] == pytest.approx(-2 * np.prod(shape))
    assert carried.solution is None and carried.probes == pytest.approx(solve(problem).probes)


def test_at_knows_the_medium_however_the_result_comes(client, service):
    async def through_async():
        async with AsyncClient(service.url) as other:
            return [await other.solve(LAYERS), await (await other.submit(LAYERS)).result()]

    job, (_, swapped) = client.submit(LAYERS), client.solve_many([LAYERS, LAYERS.replace(conductivity=GREYS[:, ::-1])])
    results = [client.solve(LAYERS), client.solve(LAYERS, progress=repr), job.result(), *asyncio.run(through_async())]
    assert [result.at(2, 1) for result in (*results, swapped)] == pytest.approx([15] * 5 + [5])
    with pytest.warns(AccuracyWarning, match="without its problem"):
        client.job(job.id).result().at(2, 1)
    assert client.job(job.id).result().attach(LAYERS).at(2, 1) == pytest.approx(15)


def test_plain_http_gets_probes_and_faces(service):
    body = {"equation": "poisson", "conductivity": GREYS.tolist(), "materials": LAYERS.materials, "sides": SIDES}
    body |= {"wall_mask": [[0, 0, 0, 0], [1, 1, 1, 1]], "probes": [[2, 0.5], [2, 2]], "outputs": ["face_flux"]}
    result = service.http.post("/solve", json=body).json()["result"]
    assert result["probes"] == [pytest.approx(15), None] and result["solution"] is None
    assert np.allclose(result["face_flux_x"], [[7.5] * 5, [0] * 5])
    for name, shape in (("face_flux_x", (2, 5)), ("face_flux_y", (3, 4))):
        assert (
            np.load(io.BytesIO(service.http.get(result["solution_url"], params={"array": name}).content)).shape == shape
        )
        for kind in ("png", "csv"):
            assert service.http.get(result["solution_url"], params={"array": name, "format": kind}).status_code == 200


def test_an_npz_body_takes_them_too(service):
    keys = {"equation": "convection_diffusion", "shape": [1, 4], "sides": '{"x-": {"value": 1}}', "scheme": "upwind"}
    body = as_npz(**keys, velocity_x=np.ones((1, 5)), alpha=1e-9, source=1, probes=[[4, 0.5]], outputs="probes")
    answer = service.http.post("/solve", content=body, headers={"Content-Type": "application/x-npz"})
    assert answer.json()["result"]["probes"] == [pytest.approx(5)]


def test_a_doubt_about_the_input_reaches_the_caller(client):
    with pytest.warns(InputWarning, match="lists 7, but .* 100, 200, 3000, 4000"):
        client.solve(LAYERS, materials={7: 1, "100-4000": 1})
