"""Measuring a scan on the page at /."""

import json
import shlex

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.client import scans
from tests.client.scans import GREY, LABELS
from ugrid_cli.main import main


def figures(page, axis):
    return [float(page.inner_text(f"#{name}-{axis}")) for name in ("porosity", "tortuosity", "permeability", "darcy")]


def test_from_a_grey_stack_to_the_three_figures_of_its_command(page, service, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    scans.imagej("it's <b>.tif", GREY, (2, 0.5, 1))
    page.goto(f"{service.url}/#scan")
    page.set_input_files("#scan-upload", "it's <b>.tif")
    expect(page.locator("#scan-facts")).to_contain_text("it's <b>.tif: 12 slices of 28 × 20")
    page.click("#measure")
    expect(page.locator("#scan-error")).to_contain_text("dark part or the bright one")
    page.select_option("#pore-side", "dark")
    expect(page.locator("#porosity")).to_contain_text("60.0%")
    page.select_option("#scan-across", "x")
    page.fill("#scan-place", "5")
    pixels = page.evaluate("[...document.getElementById('scan-slice').getContext('2d').getImageData(0,0,20,12).data]")
    red, _, blue, _ = np.reshape(pixels, (12, 20, 4)).T
    assert np.array_equal((blue > red).T, LABELS[:, :, 5] == 0)

    page.click("#measure")
    expect(page.locator("#scan-status")).to_contain_text("Done")
    expect(page.locator("#figures")).to_be_in_viewport(ratio=1)
    assert main([*shlex.split(page.inner_text("#command"))[1:], "--local", "--json"]) == 0
    for axis, found in zip("zyx", json.loads(capsys.readouterr().out), strict=True):
        theirs = [found[name] for name in ("porosity", "tortuosity", "permeability", "darcy")]
        assert figures(page, axis) == pytest.approx(theirs, rel=6e-3)
    page.fill("[name=threshold]", "100")
    expect(page.locator("#scan-stale")).to_be_visible()


def test_a_dropped_slit_has_its_closed_form(page, service, tmp_path):
    np.save(tmp_path / "slit.npy", np.broadcast_to(np.where((np.arange(12) + 11) % 12 < 10, 7, -3), (3, 4, 12)))
    page.goto(service.url)
    drop = """bytes => {
      const dataTransfer = new DataTransfer();
      dataTransfer.items.add(new File([new Uint8Array(bytes)], "slit.npy"));
      document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
    }"""
    page.evaluate(drop, list((tmp_path / "slit.npy").read_bytes()))
    expect(page.locator("#scan-doubts")).to_contain_text("no voxel size")
    page.check("#pore-labels [value='7']")
    page.fill("[name=size-x]", "2")
    page.select_option("#unit", "µm")
    page.click("#measure")
    expect(page.locator("#scan-status")).to_contain_text("Done")
    exact = 4 * 10**3 / 144 * 1.02
    assert figures(page, "y") == pytest.approx([10 / 12, 1, exact, exact / 0.9869], rel=3e-3)
    assert (page.inner_text("#tortuosity-x"), page.inner_text("#permeability-x")) == ("∞", "0")


def test_a_bad_file_is_refused_and_a_run_is_cancelled(page, service, client, tmp_path):
    (tmp_path / "bad.tif").write_text("no picture")
    np.save(tmp_path / "large.npy", np.random.default_rng(0).random((120,) * 3) < 0.6)
    page.goto(f"{service.url}/#scan")
    page.set_input_files("#scan-upload", tmp_path / "bad.tif")
    expect(page.locator("#scan-error")).to_contain_text("bad.tif: is not a TIFF")
    page.set_input_files("#scan-upload", tmp_path / "large.npy")
    page.check("#pore-labels [value='1']")
    page.click("#measure")
    expect(page.locator("#scan-status")).to_contain_text("permeability along z: iteration")
    page.click("#scan-cancel")
    expect(page.locator("#scan-status")).to_have_text("Cancelled.")
    assert client.jobs(1).jobs[0].status == "cancelled"
