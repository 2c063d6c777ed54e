import json
import subprocess
import sys

import numpy as np
import pytest
import tifffile
from PIL import Image

from benchmarks.assembly import assemble
from benchmarks.processes import UGRID, clean_environment, free_port
from ugrid_cli.main import main
from ugrid_protocol import Poisson
from ugrid_worker.gpu_slot import first_usable, take_slot


@pytest.fixture
def part(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fixed = np.zeros((30, 50), bool)
    fixed[:12, :20] = True
    Image.fromarray(~fixed).save("part.png")
    return fixed


@pytest.mark.parametrize("where", ["--local", "--url"])
@pytest.mark.parametrize("invert", [False, True])
def test_solve_from_flags_alone(part, service, capsys, where, invert):
    flags = [
        "solve",
        "--equation",
        "poisson",
        "--boundary-mask",
        "part.png",
        "--rhs",
        "-1e-3",
        "--spacing",
        "2",
        "1",
        "-o",
        "u.npy",
        "-o",
        "u.png",
        "--json",
    ]
    assert main([*flags, where, *[service.url] * (where == "--url"), *["--invert"] * invert]) == 0
    assert json.loads(capsys.readouterr().out)["converged"]
    problem = Poisson(boundary_mask=part ^ invert, rhs=-1e-3, spacing=(2, 1))
    assert assemble(problem).residual(np.load("u.npy")) <= 1e-8 and Image.open("u.png").size == (50, 30)


@pytest.mark.parametrize(
    ("flags", "code", "said"),
    [
        ("--local --gallery star --shape 40 40 --max-iterations 1 -o u.csv", 3, "max_iterations"),
        ("--local --equation poisson --boundary-mask gone.png", 2, "gone.png"),
        ("--local --equation poisson --boundary-mask part.png -o u.xlsx", 2, ".vti"),
        ("--local --equation poisson --boundary-mask part.png --rhs 0,5", 2, "neither a number"),
        ("--local part.png", 2, "--boundary-mask FILE"),
        ("--local --gallery cat --device cuda:64", 2, "GPU"),
        ("--gallery cat --url http://127.0.0.1:PORT", 4, "No answer"),
    ],
)
def test_exit_codes_and_json_errors(part, capsys, flags, code, said):
    assert main(["solve", "--json", *flags.replace("PORT", str(free_port())).split()]) == code
    printed = capsys.readouterr()
    report = json.loads(printed.out)
    assert said in printed.err and said in report.get("error", report)["message"]


def test_a_misspelt_flag_gets_a_suggestion(capsys):
    with pytest.raises(SystemExit):
        main(["solve", "--boundry-mask=x.png"])
    assert "Did you mean --boundary-mask?" in capsys.readouterr().err


def test_help_and_the_sdk_import_nothing_heavy():
    for arguments in (["-m", "ugrid_cli", "--help"], ["-c", "import ugrid_client"]):
        trace = subprocess.run(
            [sys.executable, "-X", "importtime", *arguments], capture_output=True, text=True, check=True
        )
        loaded = {line.rpartition("|")[2].strip().partition(".")[0] for line in trace.stderr.splitlines()}
        assert "pydantic" in loaded and not loaded & {
            "torch",
            "matplotlib",
            "numba",
            "scipy",
            "redis",
            "fastapi",
        }


def test_doctor_checks_the_store_and_each_back_end(store, capsys):
    assert main(["doctor", "--size", "65", "--redis-url", store.url]) == 0
    printed = capsys.readouterr().out
    assert "numba on cpu: ok" in printed and "torch on cpu: ok" in printed and "0 worker(s)" in printed
    store.kill()
    assert main(["doctor", "--size", "33", "--redis-url", store.url]) == 1


def test_serve_stops_when_its_worker_cannot_have_its_gpu(tmp_path):
    command = [*UGRID, "serve", "--port", "0", "--data-dir", tmp_path, "--device", "cuda:64"]
    run = subprocess.run(command, env=clean_environment(), capture_output=True, text=True, timeout=120)
    assert run.returncode == 1 and "cuda:64 was asked for" in run.stderr and "Ready" not in run.stdout


def test_workers_take_different_gpus_and_free_them(tmp_path):
    slots = [take_slot(tmp_path, 2) for _ in range(3)]
    assert [index for index, _ in slots] == [0, 1, 0]
    slots[1][1].close()
    assert take_slot(tmp_path, 2)[0] == 1


def test_a_worker_tries_no_card_but_the_one_that_it_takes(tmp_path):
    tried = []
    held = [first_usable(tmp_path, 4, lambda card: tried.append(card) or "old" * (card == "cuda:1")) for _ in range(2)]
    assert [device for device, _ in held] == ["cuda:0", "cuda:2"] and tried == ["cuda:0", "cuda:1", "cuda:2"]
    assert first_usable(tmp_path, 2, lambda card: "old") is None


def test_a_plate_with_sides_in_one_command(capsys):
    command = "solve --equation poisson --shape 500 300 --spacing 1/500 --conductivity 52 --local --json --at 0.6 0.2"
    assert main([*command.split(), "--y-", "100", "--x-", "insulated", "--other-sides", "h=750,ambient=0"]) == 0
    assert json.loads(capsys.readouterr().out)["at"] == pytest.approx([18.25], abs=0.01)


def test_it_says_what_it_read(part, capsys):
    assert (
        main(
            [
                "solve",
                "--equation",
                "poisson",
                "--wall-mask",
                "part.png",
                "--boundary-values",
                "300",
                "--rhs",
                "-1e-3",
                "--local",
            ]
        )
        == 0
    )
    said = capsys.readouterr()
    assert all(words in said.err for words in ("30×50", "240 wall", "125 fixed", "1,135 free", "black is true"))
    assert "u runs from 300 to 300." in said.out


def test_transport_of_a_labelled_scan(tmp_path, capsys):
    labels = np.zeros((8, 5, 6), np.uint8)
    labels[4:], labels[:, :, 3:] = 170, 255
    tifffile.imwrite(tmp_path / "scan.tif", labels)
    command = [
        "transport",
        str(tmp_path / "scan.tif"),
        "--materials",
        "0=1,170=0.25",
        "--axis",
        "all",
        "--json",
        "--local",
    ]
    assert main(command) == 0
    said = capsys.readouterr()
    series, parallel, blocked = json.loads(said.out)
    assert (series["effective_conductivity"], parallel["tortuosity"]) == pytest.approx((0.2, 1), rel=1e-4)
    assert (blocked["tortuosity"], blocked["percolates"], blocked["volume_fraction"]) == (None, False, 0.5)
    assert "255" in said.err and "insulate" in said.err


def test_a_device_is_never_ignored(capsys):
    assert main(["solve", "--gallery", "cat", "--device", "cuda", "--url", f"127.0.0.1:{free_port()}"]) == 2
    assert "--device" in capsys.readouterr().err


def test_a_source_probes_and_ranges_as_flags(tmp_path, capsys):
    np.save(tmp_path / "greys.npy", np.array([[-900, 90, 120, 250]]))
    command = ["solve", "--local", "--equation", "poisson", "--conductivity", str(tmp_path / "greys.npy"), "--x-", "0"]
    command += ["--materials", "-1000--1=2,0-114=2", "--materials", "115-255=1"]
    command += ["--source", "1", "--probes", "2", "0", "--probes", "4", "1/2"]
    assert main([*command, "--outputs", "probes"]) == 0
    assert capsys.readouterr().out.splitlines()[1:] == ["u(2, 0) = 3", "u(4, 0.5) = 5"]
