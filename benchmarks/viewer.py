"""Stands for the page in a measurement."""

import contextlib
import multiprocessing
import threading
import time
from multiprocessing.process import BaseProcess

import httpx
from websockets.exceptions import WebSocketException
from websockets.sync.client import connect

POLLED = ("time-fields", "units", "phase", "stimulation", "events")


def start_viewer(url: str) -> BaseProcess:
    viewer = multiprocessing.get_context("spawn").Process(target=_view, args=(url,), daemon=True)
    viewer.start()
    return viewer


def _view(url: str) -> None:
    """Follows the WebSocket and asks for each view every second, until the service ends."""
    follower = threading.Thread(target=_follow, args=(url,), daemon=True)
    follower.start()
    with (
        contextlib.suppress(httpx.HTTPError),
        httpx.Client(base_url=url, timeout=30, trust_env=False) as http,
    ):
        while follower.is_alive():
            for route in POLLED:
                http.get(f"/api/{route}")
            time.sleep(1)


def _follow(url: str) -> None:
    with (
        contextlib.suppress(OSError, WebSocketException),
        connect(f"{url.replace('http', 'ws')}/api/live", proxy=None) as live,
    ):
        for _ in live:
            pass
