"""One digital output of a Blackrock amplifier: blackrock://HOST:PORT?channel=281&protocol=4.1."""

import os
import socket
from contextlib import suppress

from hardware_adapters.blackrock import protocol as wire
from hardware_adapters.live.receiver import resolve
from hardware_adapters.live.url import DeviceUrl, one_of, whole
from hardware_adapters.stream import AdapterError


class BlackrockDigitalOut:
    """Sends from a port of its own, so it takes nothing from the source, and hears no reply.

    The amplifier holds a level until it is sent another. A lost datagram goes unnoticed.
    """

    def __init__(self, url: str) -> None:
        parts = DeviceUrl(url, ("channel", "protocol"))
        self._host, self._port = parts.host, parts.port or wire.DEVICE_PORT
        channel = parts.get("channel", whole(1, wire.MOST_CHANNELS))
        name = parts.get("protocol", one_of(wire.PROTOCOLS))
        if channel is None or name is None:
            raise AdapterError(
                "A Blackrock output is never guessed: give its channel and the amplifier's protocol, "
                f"as in blackrock://{self._host}:{self._port}?channel=281&protocol=4.1."
            )
        kind, fields = wire.DIGITAL_OUT | wire.REQUEST, wire.DIGITAL_OUT_FIELDS
        self._packets = [
            wire.PROTOCOLS[name].pack(1, wire.CONFIGURATION, kind, fields.pack(channel, level))
            for level in (0, 1)
        ]
        self._socket: socket.socket | None = None

    def open(self) -> None:
        """Leaves the line low."""
        self.close()
        address = resolve(self._host), self._port
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        try:
            self._socket.connect(address)
            self.set_level(False)
        except (OSError, AdapterError) as error:
            self.close()
            raise error if isinstance(error, AdapterError) else self._unreachable(error.errno) from None

    def set_level(self, high: bool) -> None:
        if self._socket is None:
            raise AdapterError("The Blackrock output is not open.")
        # An earlier packet's failure must stop a rise, but never a fall.
        failure = self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
        try:
            if not (failure and high):
                self._socket.send(self._packets[high])
        except OSError as error:
            raise self._unreachable(error.errno) from error
        if failure := failure or self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
            raise self._unreachable(failure)

    def close(self) -> None:
        """Lowers the line, if it can still be reached."""
        if self._socket is not None:
            with suppress(AdapterError):
                self.set_level(False)
            self._socket.close()
            self._socket = None

    def _unreachable(self, code: int | None) -> AdapterError:
        return AdapterError(
            f"Cannot reach the amplifier at {self._host}:{self._port}: {os.strerror(code or 0)}."
        )
