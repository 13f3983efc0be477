"""Stands for the page in a measurement."""

import contextlib
import multiprocessing
import time

import httpx
from websockets.exceptions import WebSocketException
from websockets.sync.client import connect

POLLED = ("time-fields", "units", "phase", "stimulation", "events")


def start_viewer(url: str) -> None:
    multiprocessing.get_context("spawn").Process(target=_view, args=(url,), daemon=True).start()


def _view(url: str) -> None:
    """Follows the WebSocket and asks for each view every second, until the service ends."""
    polled_s = 0.0
    with (
        contextlib.suppress(OSError, httpx.HTTPError, WebSocketException),
        httpx.Client(base_url=url, timeout=30, trust_env=False) as http,
        connect(f"{url.replace('http', 'ws')}/api/live", proxy=None) as live,
    ):
        for _ in live:
            if time.monotonic() > polled_s + 1:
                for route in POLLED:
                    http.get(f"/api/{route}")
                polled_s = time.monotonic()
