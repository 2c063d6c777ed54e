"""Runs in time from flags and files, and the files that show them."""

import csv
import json
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

from ugrid_cli.main import main
from ugrid_client import InputWarning, InvalidProblem, load_problem, load_schedule

# An insulated block stays uniform, and warms by the source's integral over its capacity.
BLOCK = "solve --local --equation poisson --shape 4 5 --other-sides insulated --source 6 --probes 1 1"
RAMP = {"source": {"times": (0, 0.5, 2), "factors": (0, 1.25, 5)}}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("power.csv").write_text("time,source\n0,0\n2,5\n")


@pytest.mark.parametrize("schedule", ["source=0:0,2:5", "power.csv", "source=power.csv", "source=power.csv:source"])
def test_flags_state_a_run(capsys, schedule):
    flags = f"--until 2 --every 1 --capacity 3 --initial-values -1 --schedule {schedule} --json"
    assert main(f"{BLOCK} {flags}".split()) == 0
    assert np.ravel(json.loads(capsys.readouterr().out)["probes"]) == pytest.approx([-1, 1.5, 9])


def test_a_problem_file_names_its_schedule_and_blocks():
    np.save("labels.npy", [[0, 1], [1, 1]])
    Path("chip.toml").write_text(
        'equation = "poisson"\nconductivity = "labels.npy"\nsource_blocks = "labels.npy"\nsource = 1\nsides = {}\n'
        "materials = {0 = 1, 1 = 2}\ncapacity = {0 = 3, 1 = 4}\ntimes = {until = 2, every = 1}\n"
        '[schedule]\n"source 1" = "power.csv"'
    )
    problem = load_problem("chip.toml")
    assert problem.schedule == {"source 1": {"times": (0, 2), "factors": (0, 5)}} and problem.times == (0, 1, 2)


def test_a_run_is_written_as_a_table_a_plot_an_animation_and_a_series(capsys):
    files = "--history h.csv --history h.png --plot p.png -o u.gif -o u.pvd -o u.npz"
    assert main(f"{BLOCK} --times 1 2 3 --outputs flows {files}".split()) == 0
    assert "u(1, 1)" in capsys.readouterr().out
    rows = list(csv.DictReader(Path("h.csv").read_text().splitlines()))
    assert [float(row["u(1, 1)"]) for row in rows] == pytest.approx([6, 12, 18])
    assert float(rows[0]["flow source"]) == pytest.approx(120) == -float(rows[0]["flow stored"])
    assert Image.open("u.gif").n_frames == 3 and Image.open("h.png").width > 300
    series = list(ElementTree.parse("u.pvd").iter("DataSet"))
    assert [float(each.get("timestep")) for each in series] == [1, 2, 3]
    assert len({Path(each.get("file")).read_bytes() for each in series}) == 3
    assert np.load("u.npz")["snapshots"][:, 0, 0] == pytest.approx([6, 12, 18])


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--every 1", "--until"),
        ("-o u.gif", "steady"),
        ("--until 1 --schedule source=0:0,1", "not understood"),
        ("--until 1 --schedule source=0:0 --schedule source=0:1", "twice"),
        ("--until 1 --schedule source=power.csv:watts", "no one column 'watts'"),
    ],
)
def test_bad_flags_are_explained(capsys, flags, said):
    assert main(f"{BLOCK} {flags}".split()) == 2 and said in capsys.readouterr().err


@pytest.mark.parametrize(
    "text",
    [
        "time,source\n0,0\n0.5,1.25\n2,5\n",
        "\ufeffTime (s);Source [W]\r\n0;0\r\n0,5;1,25\r\n2;5\r\n\r\n",
        "# a log\nt\tsource\ns\tW\n0\t0\n5.0D-1\t1.25\n2\t5",
        ",source,time\n0,0,0\n1,1.25,0.5\n2,5,2\n",
    ],
)
def test_a_schedule_is_read_as_people_save_it(text):
    Path("s.csv").write_text(text, "utf-8", newline="")
    assert load_schedule("s.csv") == load_schedule("s.csv", "source") == RAMP


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("time,heater\n0,0\n", "'heater', which is not a driver"),
        ("time,source\n0,0\n1,\n2,1\n", "line 3"),
        ("time,source\n1,0\n0,1\n", "does not rise"),
        ("time,source,x+\n0,0,\n1,1,\n", "no finite number in column 'x"),
        ("time,source\n12:00,0\n12:30,1\n", "time since the start"),
        ("0\n1\n", "two columns"),
    ],
)
def test_a_doubtful_schedule_is_refused(text, said):
    Path("s.csv").write_text(text)
    with pytest.raises(InvalidProblem, match=said):
        load_schedule("s.csv")


@pytest.mark.parametrize("heading", ["time (ms),source", "time,source (kW)"])
def test_a_unit_that_may_need_converting_is_warned_of(heading):
    Path("s.csv").write_text(f"{heading}\n0,0\n1,1\n")
    with pytest.warns(InputWarning, match="not converted"):
        load_schedule("s.csv")


def test_columns_that_are_not_picked_may_hold_text():
    Path("s.csv").write_text("time,watts,note\n0,0,off\n0.5,1.25,on\n2,5,\n")
    assert load_schedule("s.csv", "source", variable="watts") == RAMP
