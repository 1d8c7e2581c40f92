"""Fixtures for testing pages in the system's Chromium. Import both `browser` and `page`."""

import shutil

import pytest


@pytest.fixture(scope="module")
def browser():
    executable = shutil.which("chromium")
    if executable is None:
        pytest.skip("chromium is not installed")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=executable)
        yield launched
        launched.close()


@pytest.fixture
def page(browser):
    """A fresh page; an uncaught exception in it fails the test."""
    opened = browser.new_page(viewport={"width": 1400, "height": 900})
    errors = []
    opened.on("pageerror", errors.append)
    yield opened
    opened.close()
    assert errors == []
