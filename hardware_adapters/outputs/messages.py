"""Outputs that send one message for each trigger, and so hold no line."""

import json
import time
from collections.abc import Callable
from typing import Any, Protocol
from urllib.parse import urlsplit

import msgpack
import zmq

from hardware_adapters.stream import AdapterError
from hardware_adapters.transport.endpoint import Endpoint, is_loopback

VERSION = 1


class Outlet(Protocol):
    """The shape of `task_bridge.lsl.TextOutlet`, which keeps LSL confined."""

    def push(self, text: str) -> None: ...

    def close(self) -> None: ...


def _message(number: int, label: str) -> dict[str, Any]:
    return {"version": VERSION, "number": number, "label": label, "unix_time_s": time.time()}


class ZeroMqOutput:
    real = True

    def __init__(self, url: str) -> None:
        try:
            parts = urlsplit(url)
            host, port = parts.hostname or "", parts.port
        except ValueError:
            host, port = "", None
        if not (port and is_loopback(host)):
            raise AdapterError(
                f"Triggers go out by ZeroMQ on loopback only: write tcp://127.0.0.1:PORT, not {url}."
            )
        self._endpoint = Endpoint(f"tcp://{'127.0.0.1' if host == 'localhost' else host}:{port}")
        self._socket: zmq.Socket | None = None
        self._sent = 0

    def open(self) -> None:
        self.close()
        self._socket = self._endpoint.bind(zmq.PUB)

    def raise_line(self, label: str) -> None:
        if self._socket is None:
            raise AdapterError("The ZeroMQ output is not open.")
        self._sent += 1
        try:
            self._socket.send(msgpack.packb(_message(self._sent, label)), zmq.NOBLOCK)
        except zmq.ZMQError as error:
            raise AdapterError(f"The ZeroMQ output failed: {error}.") from error

    def lower_line(self) -> None:
        pass

    def check(self) -> None:
        pass

    def close(self) -> None:
        if self._socket is not None:
            self._socket.close()
            self._socket = None


class LslOutput:
    real = True

    def __init__(self, name: str, open_outlet: Callable[[str], Outlet]) -> None:
        if not name or "'" in name:
            raise AdapterError("An LSL output needs a stream name with no apostrophe, as in lsl:triggers.")
        self._name, self._open_outlet = name, open_outlet
        self._outlet: Outlet | None = None
        self._sent = 0

    def open(self) -> None:
        self.close()
        try:
            self._outlet = self._open_outlet(self._name)
        except (RuntimeError, ValueError) as error:
            raise AdapterError(f"Cannot open the LSL stream {self._name}: {error}.") from error

    def raise_line(self, label: str) -> None:
        if self._outlet is None:
            raise AdapterError("The LSL output is not open.")
        self._sent += 1
        try:
            self._outlet.push(json.dumps(_message(self._sent, label)))
        except (RuntimeError, ValueError) as error:
            raise AdapterError(f"The LSL stream {self._name} failed: {error}.") from error

    def lower_line(self) -> None:
        pass

    def check(self) -> None:
        pass

    def close(self) -> None:
        if self._outlet is not None:
            self._outlet.close()
            self._outlet = None
