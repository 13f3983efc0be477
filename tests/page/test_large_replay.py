"""The page, through one replay of 256 wires whose names hold HTML. It crawls until the last test."""

import contextlib
import socket
import subprocess
import tempfile
import time
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from hardware_adapters.transport.publisher import HISTORY_S
from tests.page.viewer import VIEWS
from tests.service.running import RTSERVICE, Service, until

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("page-replay"), pytest.mark.timeout(400)]

# Longer than the adapter's history, or a loop that was held up could lose nothing.
DURATION_S = HISTORY_S + 3
WIRE, REGION = "<img src=x>1", "<i>left</i>"
MARKER, NOTE = "<img src=x onerror=alert(1)>", "<script>alert(2)</script>"
PARADIGM = """
version = 1
name = "short"
description = "Delays of 2 s"
[intervals.delay]
role = "delay"
opens = ["DELAY"]
closes = ["PROBE"]
[script]
steps = [{ marker = "DELAY", wait_s = 2 }, { marker = "PROBE", wait_s = 0.3 }]
"""


def write_recording(folder):
    (folder / "short.toml").write_text(PARADIGM)
    options = ["--channels", "256", "--duration", str(DURATION_S), "--paradigm", folder / "short.toml"]
    subprocess.run([*RTSERVICE, "simulate", "--out", folder / "patient", *options], check=True)
    signal, events = folder / "patient" / "simulation.ns6", folder / "patient" / "events.csv"
    with signal.open("r+b") as file:
        file.seek(file.read(4096).index(b"LAH1\0"))
        file.write(WIRE.encode())
    events.write_text(f"{events.read_text()}0.01,,{MARKER}\n")
    (folder / "montage.csv").write_text(f"channel,bundle,region\n{WIRE},LAH,{REGION}\n")
    return signal, "--events", events, "--montage", folder / "montage.csv"


@pytest.fixture(scope="module")
def replay(browser):
    with (
        tempfile.TemporaryDirectory() as folder,
        Service("replay", *write_recording(Path(folder)), "--speed", 0.1) as service,
    ):
        service.state_when(lambda state: state["task"]["markers"])
        service.post("replay", paused=True)
        yield service


def test_before_the_first_trial(replay, visit):
    viewer = visit(replay.address)
    expect(viewer.page.locator("#source")).to_have_text("replay")
    expect(viewer.headline("signal")).to_have_text("Paused")
    expect(viewer.headline("cells")).to_have_text("None yet")
    expect(viewer.headline("stimulation")).to_have_text("Off")
    expect(viewer.panel("Time fields").get_by_text("Waiting for the first complete interval")).to_be_visible()


def test_html_in_names_markers_and_notes_stays_text(replay, visit):
    viewer = visit(replay.address)
    page = viewer.page

    def shows_as_text(*texts):
        for text in texts:
            expect(page.locator("main")).to_contain_text(text)
        expect(page.locator("body :is(img, i, script)")).to_have_count(0)

    viewer.button("Resume").click()
    viewer.show("Wires")
    shows_as_text(WIRE, REGION)
    viewer.button("Exclude…").click()
    expect(page.get_by_role("dialog")).to_contain_text(f"Exclude {WIRE}?")
    viewer.confirm("Cancel")
    viewer.show("Notes and markers")
    page.get_by_label("Note").fill(NOTE)
    viewer.button("Add note").click()
    shows_as_text(MARKER, NOTE)
    viewer.button("Pause").click()
    replay.state_when(lambda state: state["source"]["paused"])


@contextlib.contextmanager
def stalled_viewer(url):
    """It asks for the live state and for far more answers than its buffers hold, and reads nothing."""
    address = urlsplit(url)
    head = f"HTTP/1.1\r\nHost: {address.netloc}\r\n"
    upgrade = "Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\n"
    live = f"GET /api/live {head}{upgrade}Sec-WebSocket-Key: {'A' * 22}==\r\n\r\n"
    bulk = f"GET /static/vendor/uplot/uPlot.iife.min.js {head}\r\nGET /api/channels {head}\r\n" * 100
    with contextlib.ExitStack() as stack:
        for request, status in ((live, b"101"), (bulk, b"200")):
            connection = stack.enter_context(socket.socket())
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
            connection.connect((address.hostname, address.port))
            connection.sendall(request.encode())
            assert connection.recv(12).endswith(status)
        yield


def busy_clock(viewer):
    """Reads the CPU time of the page's main thread, which other programs' load does not add to."""
    session = viewer.page.context.new_cdp_session(viewer.page)
    session.send("Performance.enable", {"timeDomain": "threadTicks"})

    def busy_s():
        metrics = session.send("Performance.getMetrics")["metrics"]
        return next(metric["value"] for metric in metrics if metric["name"] == "TaskDuration")

    return busy_s


def test_five_viewers_with_one_stalled_lose_no_sample_and_the_page_keeps_up(replay, visit):
    viewers = cells, units, wires, theta = [visit(replay.address) for _ in range(4)]
    for viewer, view in zip(viewers, VIEWS, strict=False):
        viewer.show(view)
    clocks, began_s = [busy_clock(viewer) for viewer in viewers], time.monotonic()
    with stalled_viewer(replay.url):
        cells.choose("Speed", "1\N{MULTIPLICATION SIGN}")
        cells.button("Resume").click()
        expect(wires.page.locator(".wire")).to_have_count(256)
        wires.page.locator(".wire").last.click()
        last_name = replay.get("channels")[-1]["name"]
        expect(wires.page.get_by_role("heading", name=last_name, exact=True)).to_be_visible()
        wires.filled("Field potential")
        theta.filled("Signal and forecast phase")
        cells.filled("Time fields")
        units.filled("Raster")
        for viewer in viewers:
            expect(viewer.headline("signal")).to_have_text("Ended")
    busy_shares = [clock() / (time.monotonic() - began_s) for clock in clocks]
    print("The share of time for which each page was busy:", busy_shares)
    assert max(busy_shares) < 0.3

    def all_arrived():
        state = replay.get("state")
        return state["samples"] + state["lost_samples"] == DURATION_S * state["source"]["rate_hz"] and state

    assert until(all_arrived)["lost_samples"] == 0
