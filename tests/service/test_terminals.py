"""Terminals as a job, and from the command."""

import csv
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from tests.helpers import long_problem, small_problem
from ugrid_cli.main import main
from ugrid_client import InvalidProblem, JobCancelled, Poisson

LABELS = np.tile([1, 0, 0, 2, 0, 7], (2, 1))
STRIP = {"terminals": LABELS, "wall_mask": np.tile([0, 0, 0, 0, 1, 0], (2, 1)), "sides": {}}
STRIP |= {"terminal_conditions": {1: {"flow": 2}, 2: {"value": 1}}, "outputs": ["terminal_matrix"]}


def test_the_sdk_and_plain_http_get_figures_and_matrices(client, service):
    for found in (client.solve(Poisson(**STRIP)), client.solve_many([Poisson(**STRIP), small_problem()])[0]):
        assert (found.terminals[1].value, found.terminals[2].flow) == pytest.approx((4, -2))
        assert found.terminal_matrix.resistance[0].tolist() == [0, pytest.approx(1.5), np.inf]
    body = {key: value.tolist() if isinstance(value, np.ndarray) else value for key, value in STRIP.items()}
    result = service.http.post("/solve", json={"equation": "poisson"} | body).json()["result"]
    assert result["terminals"]["1"] == {"value": pytest.approx(4), "flow": 2}
    assert result["terminal_matrix"]["labels"] == [1, 2, 7] and result["terminal_matrix"]["resistance"][0][2] is None
    with pytest.raises(InvalidProblem, match="out of balance by 2"):
        client.solve(Poisson(**STRIP), terminal_conditions={1: {"flow": 2}})


def test_progress_counts_terminals_and_a_cancel_comes_between_them(client):
    points = np.random.default_rng(0).permutation(1500)[:2000].reshape(-1, 2) + 0.5
    job = client.submit(
        Poisson(shape=(1500, 1500), sides={}, terminals={"points": points}, outputs=["terminal_matrix"])
    )
    event = next(event for event in job.events() if event.terminal == 2)
    assert (event.terminals, event.done) == (750, 2 / 750)
    job.cancel()
    with pytest.raises(JobCancelled):
        job.result()
    assert client.solve(long_problem(), timeout=20).converged


@pytest.mark.parametrize(
    "given", ["--terminals t.png", "--terminal-points t.csv", "--terminal-at 0 0 --terminal-at 4 1"]
)
def test_the_command_prints_and_writes_the_matrix(tmp_path, monkeypatch, capsys, given):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(np.array([[1, 0, 0, 2]], np.uint8)).save("t.png")
    Path("t.csv").write_text("site;Y (m);X (m)\nnorth wood;0,5;0,5\npond;0,5;3,5\n")
    strip = f"solve --local --equation poisson --shape 1 4 --other-sides insulated {given}"
    assert main(strip.split()) == 0 and "resistance  1  2\n         1  0  3" in capsys.readouterr().out
    assert main(f"{strip} --terminal-conditions 1=flow:2,2=5 --resistance r.csv --density d.png".split()) == 0
    assert "1     11        2" in capsys.readouterr().out and Image.open("d.png").width > 300
    heading, first, _ = csv.reader(Path("r.csv").read_text().splitlines())
    assert heading == ["terminal", "1", "2"] and [*map(float, first)] == pytest.approx([1, 0, 3])


def test_the_command_takes_contact_resistances(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("layers.npy", [[1, 2]])
    flags = "--conductivity layers.npy --materials 1=1,2=1 --contact-resistance 1,2,3 --x- 1 --x+ 0 --outputs flows"
    assert main(f"solve --local --equation poisson {flags}".split()) == 0 and "x- 0.2," in capsys.readouterr().out


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("name,x,y\n#1,0,0\n#2,4,1\n", ""),
        ("id,x,y\n7,0,0\n3,4,1\n", "does not count"),
        ("name,x,y\nA,,0\nB,4,1\n", "line 2 lacks"),
    ],
)
def test_no_point_of_a_list_is_lost_or_renumbered_in_silence(tmp_path, capsys, text, said):
    (path := tmp_path / "t.csv").write_text(text)
    code = main(
        f"solve --local --equation poisson --shape 1 4 --other-sides insulated --terminal-points {path}".split()
    )
    assert code == 2 * bool(said) and (said or "terminals: 2,") in capsys.readouterr().err
