import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.page.viewer import Viewer
from tests.service.running import PATIENCE_S

QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
    "--disable-gpu",
]


# Not for the session: while Playwright runs, no other test in this process could start an event loop.
@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium")
    if chromium is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs chromium on the PATH")
    expect.set_options(timeout=1000 * PATIENCE_S)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture
def visit(browser):
    """Opens an address. The test fails if the page logs an error or asks any other host for anything."""
    viewers = []

    def opened(address):
        viewers.append(Viewer(browser, address))
        return viewers[-1]

    yield opened
    for viewer in viewers:
        viewer.page.context.close()
    assert [problem for viewer in viewers for problem in viewer.problems] == []
