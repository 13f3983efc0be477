"""Stands for the page in a measurement."""

import contextlib
import time

import httpx
from websockets.exceptions import WebSocketException
from websockets.sync.client import connect

from tests.service.running import Service

POLLED = ("time-fields", "units", "phase", "stimulation", "events")


def view(service: Service) -> None:
    """Follows the WebSocket and asks for each view every second, until the service ends."""
    address, polled_s = f"{service.url.replace('http', 'ws')}/api/live", 0.0
    with (
        contextlib.suppress(OSError, httpx.HTTPError, WebSocketException),
        connect(address, proxy=None) as live,
    ):
        for _ in live:
            if time.monotonic() > polled_s + 1:
                polled_s = time.monotonic()
                for route in POLLED:
                    service.http.get(f"/api/{route}")
