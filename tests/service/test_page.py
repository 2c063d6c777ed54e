"""Drawing and solving a problem on the page at /."""

import json

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

from benchmarks.assembly import assemble
from benchmarks.processes import Service
from ugrid_client import Poisson, load_problem


def open_page(page, service):
    page.goto(service.url)
    expect(page.locator("[name=source]")).to_have_attribute("placeholder", "varies")


def download(page, selector, path):
    with page.expect_download() as started:
        page.click(selector)
    started.value.save_as(path)
    return path


def test_draw_solve_download_and_see_an_error(page, service, tmp_path):
    open_page(page, service)
    page.select_option("#gallery", "")
    expect(page.locator("[name=source]")).to_have_attribute("placeholder", "0")
    box = page.locator("#mask").bounding_box()
    page.mouse.move(box["x"] + 0.1 * box["width"], box["y"] + 0.25 * box["height"])
    page.mouse.down()
    page.mouse.move(box["x"] + 0.6 * box["width"], box["y"] + 0.25 * box["height"], steps=4)
    page.mouse.up()
    page.fill("[name=source]", "8")
    page.click("#solve")
    expect(page.locator("#status")).to_contain_text("Converged")

    problem = load_problem(download(page, "#save-problem", tmp_path / "problem.json"))
    solution = np.load(download(page, "[data-format=npy]", tmp_path / "u.npy"))
    assert problem.source == 8 and problem.boundary_mask[64, 30:150].all() and not problem.boundary_mask[80:].any()
    assert assemble(problem).residual(solution) <= 1e-8
    assert float(page.locator("#ticks span").first.inner_text()) == pytest.approx(solution.max(), rel=1e-3)
    assert page.locator("#residuals circle").count() > 3 and page.evaluate("heat.width") == 257
    expect(page.locator("#workers")).to_contain_text("numba")
    expect(page.locator("#jobs tr").first).to_contain_text("257×257")
    assert service.url in page.inner_text("#curl") and service.url in page.inner_text("#python")

    page.click("summary")
    page.fill("[name=rtol]", "2")
    page.click("#solve")
    expect(page.locator("#error")).to_contain_text("rtol: should be less than 1")
    expect(page.locator("[name=rtol]")).to_have_attribute("aria-invalid", "true")
    page.fill("[name=source]", "<img src=x>")
    page.click("#solve")
    expect(page.locator("#error")).to_contain_text("'<img src=x>' is not a number")


def drag(page, start, end):
    page.locator("#mask").scroll_into_view_if_needed()
    box = page.locator("#mask").bounding_box()
    page.mouse.move(box["x"] + start[0] * box["width"], box["y"] + start[1] * box["height"])
    page.mouse.down()
    page.mouse.move(box["x"] + end[0] * box["width"], box["y"] + end[1] * box["height"], steps=3)
    page.mouse.up()


def solve(page):
    page.click("#solve")
    expect(page.locator("#status")).to_contain_text("Estimated error")


def fill(page, controls):
    for name, value in controls.items():
        control = page.locator(f"[name='{name}'], [id='{name}']")
        control.select_option(value) if isinstance(value, str) else control.fill(str(value))


def place(page, brush, tool, numbers, value=""):
    page.check(f"[name=brush][value={brush}]")
    fill(page, {"tool": tool} if tool else {})
    fill(page, {f"place-{index}": each for index, each in enumerate(numbers)} | ({"paint": value} if value else {}))
    page.click("#place")


def read(page, name):
    return float(page.inner_text(f"[id='{name}']"))


def blank(page, service, sides):
    open_page(page, service)
    page.select_option("#gallery", "")
    expect(page.locator("[name=source]")).to_have_attribute("placeholder", "0")
    fill(page, {f"sides.{side}": sides for side in ("x-", "x+", "y-", "y+")})


def test_blank_is_blank(page, service):
    blank(page, service, "fixed")
    fill(page, {"width": 50, "height": 50, "boundary_values": 20})
    place(page, "fixed", "disc", (25, 25, 5), 80)
    solve(page)
    ticks = page.locator("#ticks span").all_inner_texts()
    assert (ticks[0], ticks[-1]) == ("80", "20") and page.locator("#map-marks .x").last.inner_text() == "50"


def test_from_a_drawing_to_a_cooling_curve(page, service):
    """A square whose edges are held at 0 has a Fourier series."""
    blank(page, service, "fixed")
    page.check("#in-time")
    fill(page, {"width": 2, "height": 2, "size": "129", "times": 5, "initial_values": 100, "capacity": 10})
    page.check("[name=brush][value=probe]")
    drag(page, (0.4, 0.4), (0.25, 0.5))
    solve(page)
    expect(page.locator("#curves")).to_be_in_viewport(ratio=1)
    assert len(page.get_attribute("#curves polyline", "points").split()) == 51
    odd = np.arange(1, 40, 2)
    for index, time in ((50, 5), (10, 1)):
        page.fill("#moment", str(index))
        expect(page.locator("#moment-name")).to_have_text(f"t = {time}")
        terms = 4 / np.pi / odd * np.exp(-((odd * np.pi / 2) ** 2) * time / 10)
        exact = 100 * (terms @ np.sin(odd * np.pi / 4)) * (terms @ np.sin(odd * np.pi / 2))
        assert read(page, "probe-1") == pytest.approx(exact, abs=0.5)
    assert page.locator("#ticks span").first.inner_text() == "100"


def test_terminals_placed_by_numbers_survive_a_reload_and_become_python(page, service, tmp_path, monkeypatch):
    blank(page, service, "insulated")
    fill(page, {"width": 4, "height": 2, "conductivity": 3})
    place(page, "wall", "disc", (2, 1, 0.5))
    place(page, "erase", "disc", (2, 1, 0.6))
    place(page, "material", "box", (2, 0, 4, 2), 1)
    place(page, "terminal", "box", (0, 0, 1, 2))
    place(page, "terminal", "box", (3, 0, 4, 2))
    fill(page, {"terminal-1": "flow", "terminal-1-value": 2, "terminal-2": "value"})
    page.reload()
    expect(page.locator("[name=terminal-1-value]")).to_have_value("2")
    solve(page)
    cells = 64.5 / 3 + 64.5 / 1  # from the centre of one terminal's last cell to that of the other's first
    assert read(page, "resistance-1-2") == pytest.approx(cells * 4 / 256 / 2, rel=1e-4)
    assert (read(page, "value-1"), read(page, "flow-2")) == pytest.approx((2 * read(page, "resistance-1-2"), -2), 1e-4)

    monkeypatch.chdir(tmp_path)
    exec(page.inner_text("#python"), made := {})
    saved = load_problem(download(page, "#save-problem", tmp_path / "problem.json"))
    assert saved.scalars() == made["problem"].scalars() and saved.arrays().keys() == {"terminals", "conductivity"}
    assert all(np.array_equal(made["problem"].arrays()[key], values) for key, values in saved.arrays().items())
    place(page, "wall", "disc", (9, 1, 0.5))
    expect(page.locator("#error")).to_contain_text("outside the grid")


def test_a_picture_of_three_shades_is_three_materials_or_two_terminals(page, service, tmp_path):
    Image.fromarray(np.tile(np.repeat(np.uint8([0, 255, 128]), [10, 40, 30]), (20, 1))).save(tmp_path / "three.png")
    open_page(page, service)
    fill(page, {"sides.y-": "insulated", "sides.y+": "insulated"})  # which the upload keeps
    page.set_input_files("#upload", tmp_path / "three.png")
    expect(page.locator("#labels div")).to_have_count(3)
    page.click("#solve")
    expect(page.locator("#error")).to_contain_text("Label 0: needs a number")
    fill(page, {"label-0-value": 1, "label-1-value": 2, "label-2-value": 4})
    fill(page, {"sides.x-": "value", "sides.x-.value": 1})
    page.reload()
    expect(page.locator("[name=label-2-value]")).to_have_value("4")
    solve(page)
    assert read(page, "flow-x-") == pytest.approx(20 / (10 / 1 + 40 / 4 + 30 / 2), rel=1e-4)
    fill(page, {"picture-as": "terminal", "sides.x-": "insulated", "sides.x+": "insulated"})
    solve(page)
    assert read(page, "resistance-1-2") == pytest.approx(41 / 20, rel=1e-4)


def test_pose_the_cooled_plate_and_read_its_flow(page, service):
    """NAFEMS T4. An independent assembly gives what enters through the hot edge."""
    open_page(page, service)
    expect(page.locator("#solve")).to_be_in_viewport(ratio=1)
    page.select_option("#gallery", "")
    for side, kind in {"y-": "value", "x-": "insulated", "x+": "film", "y+": "film"}.items():
        page.select_option(f"[name='sides.{side}']", kind)
    boxes = {"width": 0.6, "conductivity": 52, "source": 0, "sides.y-.value": 100, "sides.x+.h": 750, "sides.y+.h": 750}
    for name, value in boxes.items():
        page.fill(f"[name='{name}']", str(value))
    solve(page)
    sides = {"y-": {"value": 100}, "x-": "insulated", "*": {"h": 750, "ambient": 0}}
    exact = assemble(Poisson(shape=(256, 154), spacing=(1 / 256, 0.6 / 154), conductivity=52, sides=sides)).solve()
    assert float(page.inner_text("#flow-y-")) == pytest.approx(52 * (100 - exact[0]).mean() * 2 * 256 * 0.6, rel=1e-4)

    box = page.locator("#map").bounding_box()
    page.mouse.move(box["x"] + box["width"] - 1, box["y"] + 0.2 * box["height"])
    assert float(page.inner_text("#cursor").split()[2]) == pytest.approx(18.25, abs=1)
    assert len(page.get_attribute("#contours path", "d")) > 1000
    expect(page.locator("#stale")).to_be_hidden()
    page.fill("[name=conductivity]", "60")
    expect(page.locator("#stale")).to_be_visible()


def test_brushes_undo_and_a_new_resolution(page, service, tmp_path):
    open_page(page, service)
    page.select_option("#gallery", "")
    page.select_option("#tool", "box")
    for row, (brush, value) in enumerate(
        [("fixed", 293.16), ("material", 5), ("source", 0.01), ("wall", 0), ("erase", 0)]
    ):
        page.check(f"[name=brush][value={brush}]")
        if value:
            page.fill("#paint", str(value))
        drag(page, (0.2, 0.1 + 0.2 * (row % 4)), (0.6, 0.2 + 0.2 * (row % 4)))
    page.click("#undo")
    page.select_option("#size", "129")
    page.fill("[name=boundary_values]", "293.15")
    page.fill("[name=source]", "0")
    solve(page)
    posed = load_problem(download(page, "#save-problem", tmp_path / "problem.json"))
    assert posed.boundary_mask[19, 50] and posed.wall_mask[97, 50] and posed.shape == (129, 129)
    assert (posed.boundary_values[19, 50], posed.conductivity[45, 50], posed.source[71, 50]) == (293.16, 5, 0.01)
    ticks = [float(text) for text in page.locator("#ticks span").all_inner_texts()]
    assert len(set(ticks)) == 5 and (ticks[0], ticks[-1]) == (293.16, 293.15)


def test_a_large_image_keeps_its_size_and_its_thin_line(page, service, tmp_path):
    picture = np.full((1200, 1500), 255, np.uint8)
    picture[601, 100:1400] = 0
    Image.fromarray(picture).save(tmp_path / "big.png")
    open_page(page, service)
    page.set_input_files("#upload", tmp_path / "big.png")
    expect(page.locator("#grid")).to_contain_text("1500 × 1200 nodes")
    assert np.array_equal(
        load_problem(download(page, "#save-problem", tmp_path / "a.json")).boundary_mask, picture == 0
    )
    page.select_option("#size", "129")
    assert load_problem(download(page, "#save-problem", tmp_path / "b.json")).boundary_mask[:, 64].sum() == 1


def test_a_chosen_slice_of_a_volume(page, service, tmp_path):
    open_page(page, service)
    page.select_option("#gallery", "rock")
    solve(page)
    volume = np.load(download(page, "[data-format=npy]", tmp_path / "u.npy"))
    page.select_option("#axis", "x")
    page.fill("#slice", "7")
    expect(page.locator("#slice-name")).to_contain_text("7 of")
    assert np.allclose(
        np.loadtxt(download(page, "[data-format=csv]", tmp_path / "u.csv"), delimiter=","), volume[:, :, 7]
    )


def test_upload_at_phone_width(page, service, tmp_path):
    fixed = np.zeros((40, 70), bool)
    fixed[:15, :20] = True
    Image.fromarray(~fixed).save(tmp_path / "part.png")
    page.set_viewport_size({"width": 360, "height": 740})
    open_page(page, service)
    page.set_input_files("#upload", tmp_path / "part.png")
    expect(page.locator("#mask")).to_have_attribute("width", "70")
    page.select_option("#equation", "convection_diffusion")
    page.click("#solve")
    expect(page.locator("#status")).to_contain_text("Converged")
    saved = download(page, "#save-problem", tmp_path / "problem.json")
    assert np.array_equal(load_problem(saved).boundary_mask, fixed) and json.loads(saved.read_text())["velocity_x"] == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_swagger_renders_offline(page, service):
    page.goto(f"{service.url}/docs")
    expect(page.locator(".opblock-summary-path").first).to_contain_text("/solve")


def test_it_asks_for_the_key(page, store, tmp_path):
    with Service(tmp_path, workers=0, redis_url=store.url, api_keys="open-sesame") as service:
        page.goto(service.url)
        page.fill("#key", "wrong")
        page.click("#key-form button")
        expect(page.locator("#key-error")).to_contain_text("not accepted")
        page.fill("#key", "open-sesame")
        page.click("#key-form button")
        expect(page.locator("#workers")).to_contain_text("No worker is alive")
        page.click("#solve")
        page.click("#cancel")
        expect(page.locator("#status")).to_have_text("Cancelled.")
        assert "$UGRID_API_KEY" in page.inner_text("#curl") and "open-sesame" not in page.inner_text("body")
