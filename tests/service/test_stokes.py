"""Permeability as a job, and from the command."""

import asyncio
import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from tests.helpers import long_problem, wait_until_running
from ugrid_cli.main import main
from ugrid_client import AsyncClient, JobCancelled, Stokes

SLIT = np.broadcast_to((np.arange(12) + 11) % 12 < 10, (3, 4, 12))
EXACT = 10**3 / 144 * 1.02


def test_the_sdk_gets_figures_fields_and_the_tensor(client, service):
    async def through_async():
        async with AsyncClient(service.url) as other:
            return await other.permeability(SLIT, "all", periodic=True)

    found = client.permeability(SLIT, axis="y", spacing=2e-6, solution=True)
    assert found.permeability == pytest.approx(EXACT * 4e-12, rel=1e-3) and found.porosity == 10 / 12
    assert found.velocities["velocity_y"].mean() == pytest.approx(found.permeability, rel=1e-3)
    assert found.result.at(1e-5, 2e-6, 2e-6) == pytest.approx(6e-6, rel=1e-3)
    assert asyncio.run(through_async()).tensor == pytest.approx(np.diag([EXACT, EXACT, 0]), abs=1e-3 * EXACT)
    assert [each.percolates for each in client.permeability(SLIT, "all", solution=True)] == [True, True, False]


def test_plain_http_gets_the_figures_and_refusals(service):
    body = {"equation": "stokes", "pores": SLIT.tolist(), "axis": "z"}
    result = service.http.post("/solve", json=body).json()["result"]
    assert (
        result["permeability"]["permeability"] == pytest.approx(EXACT, rel=1e-3) and result["residual_history"][0] == 1
    )
    for keys, key in (({"pores": [[1, 1]]}, "pores"), ({"source": 1}, "source")):
        answer = service.http.post("/solve", json=body | {"axis": 0} | keys)
        assert (answer.status_code, answer.json()["key"]) == (422, key)


def test_a_flow_has_events_and_can_be_cancelled(client):
    pores = np.random.default_rng(0).random((100, 100, 100)) < 0.7
    wait_until_running(job := client.submit(Stokes(pores=pores, axis="all", tolerance=1e-8)))
    job.cancel()
    with pytest.raises(JobCancelled):
        job.result()
    assert client.solve(long_problem(), timeout=20).converged


@pytest.fixture
def scan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("scan.tif", np.where(SLIT, 0, 85).astype(np.uint8), photometric="minisblack")
    return "permeability scan.tif --local"


def test_one_command_gives_porosity_tortuosity_and_permeability(scan, capsys):
    assert main(f"{scan} --pores 0 --spacing 2 --unit um --axis all --tortuosity --json".split()) == 0
    z, _, x = json.loads(capsys.readouterr().out)
    assert [z[key] for key in ("porosity", "tortuosity", "permeability", "darcy")] == pytest.approx(
        [10 / 12, 1, 4 * EXACT, 4 * EXACT / 0.9869233], rel=1e-3
    )
    assert (x["permeability"], x["tortuosity"], x["percolates"]) == (0, None, False)


def test_the_command_shows_speed_and_pressure(scan, capsys):
    assert main(f"{scan} --pores 0-9 --spacing 1 --unit um --plot f.png -o f.vti".split()) == 0
    assert "permeability 7.083 µm² = 7.177 darcy" in capsys.readouterr().out and Image.open("f.png").width > 900
    assert all(f'Name="{name}"' in Path("f.vti").read_text() for name in ("pressure", "velocity", "speed"))
    np.save("pores.npy", SLIT)
    assert (
        main(["solve", "--local", "--equation", "stokes", "--pores", "pores.npy", "--axis", "y", "--plot", "g.png"])
        == 0
    )
    assert "permeability 7.08" in capsys.readouterr().out


@pytest.mark.parametrize(("flags", "said"), [("", "16.7%"), ("--pores 3", "no entry"), ("--pores 0-99", "no solid")])
def test_the_command_never_guesses_the_pores(scan, capsys, flags, said):
    assert main(f"{scan} {flags}".split()) == 2 and said in capsys.readouterr().err
