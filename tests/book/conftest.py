import os
import shutil

import pytest
from playwright.sync_api import sync_playwright
from truth import HTML

BROWSERS = (os.environ.get("CHROMIUM", ""), "chromium", "chromium-browser", "google-chrome")
FLAGS = ["--disable-quic", "--disable-gpu", "--disable-gpu-compositing", "--disable-software-rasterizer"]


@pytest.fixture(scope="session")
def need():
    """Skips a test that lacks something which takes long to make. CI makes them all, so there it fails."""

    def needed(thing, reason):
        if not thing:
            (pytest.fail if os.environ.get("SDELIB_REQUIRE_BROWSER") else pytest.skip)(f"It cannot run: {reason}")
        return thing

    return needed


@pytest.fixture(scope="session")
def built(need):
    need(HTML.exists(), "the book is not built; run python3 run.py book --quick")
    return HTML


@pytest.fixture(scope="module")
def browser(built, need):
    path = need(next(filter(None, map(shutil.which, BROWSERS)), None), "no Chromium on PATH or in $CHROMIUM")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=FLAGS)
