"""A headless Chromium, for the tests of the page."""

import pytest

from tests.helpers import tool


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=tool("chromium", "chromium-browser", "google-chrome"))


@pytest.fixture
def page(browser):
    page, faults, urls = browser.new_page(viewport={"width": 1366, "height": 768}), [], []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda request: urls.append(request.url))
    yield page
    page.close()
    assert not faults and all(url.startswith(("http://127.0.0.1:", "blob:", "data:")) for url in urls)
