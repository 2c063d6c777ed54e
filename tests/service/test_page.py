"""The page at /, in headless Chromium."""

import json

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect, sync_playwright

from benchmarks.assembly import assemble
from benchmarks.processes import Service
from tests.helpers import tool
from ugrid_client import load_problem

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=tool("chromium", "chromium-browser", "google-chrome"))


@pytest.fixture
def page(browser):
    page, faults, urls = browser.new_page(), [], []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda request: urls.append(request.url))
    yield page
    page.close()
    assert not faults and all(url.startswith(("http://127.0.0.1:", "blob:", "data:")) for url in urls)


def open_page(page, service):
    page.goto(service.url)
    expect(page.locator("[name=rhs]")).to_have_attribute("placeholder", "the gallery's")


def download(page, selector, path):
    with page.expect_download() as started:
        page.click(selector)
    started.value.save_as(path)
    return path


def test_draw_solve_download_and_see_an_error(page, service, tmp_path):
    open_page(page, service)
    page.select_option("#gallery", "")
    expect(page.locator("[name=rhs]")).to_have_attribute("placeholder", "-1")
    box = page.locator("#mask").bounding_box()
    page.mouse.move(box["x"] + 0.1 * box["width"], box["y"] + 0.25 * box["height"])
    page.mouse.down()
    page.mouse.move(box["x"] + 0.6 * box["width"], box["y"] + 0.25 * box["height"], steps=4)
    page.mouse.up()
    page.fill("[name=rhs]", "-8")
    page.click("#solve")
    expect(page.locator("#status")).to_contain_text("Converged")

    problem = load_problem(download(page, "#save-problem", tmp_path / "problem.json"))
    solution = np.load(download(page, "[data-format=npy]", tmp_path / "u.npy"))
    assert problem.rhs == -8 and problem.boundary_mask[64, 30:150].all() and not problem.boundary_mask[80:].any()
    assert assemble(problem).residual(solution) <= 1e-8
    assert float(page.inner_text("#high")) == pytest.approx(solution.max(), rel=1e-3)
    assert (
        page.locator("#residuals circle").count() > 3
        and page.evaluate("heat.decode().then(() => heat.naturalWidth)") == 257
    )
    expect(page.locator("#workers")).to_contain_text("numba")
    expect(page.locator("#jobs tr").first).to_contain_text("257×257")
    assert service.url in page.inner_text("#curl") and service.url in page.inner_text("#python")

    page.fill("[name=rtol]", "2")
    page.click("#solve")
    expect(page.locator("#error")).to_contain_text("rtol: should be less than 1")
    expect(page.locator("[name=rtol]")).to_have_attribute("aria-invalid", "true")
    page.fill("[name=rhs]", "<img src=x>")
    page.click("#solve")
    expect(page.locator("#error")).to_contain_text("'<img src=x>' is not a number")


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
    assert (
        np.array_equal(load_problem(saved).boundary_mask, fixed) and json.loads(saved.read_text())["velocity_x"] == 20
    )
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
