"""An emulated Blackrock amplifier on loopback."""

import select
import time
from collections.abc import Callable
from contextlib import suppress

from hardware_adapters.blackrock import protocol as wire
from hardware_adapters.blackrock.encoder import BlackrockEncoder
from hardware_adapters.live.faults import OutputLevel
from hardware_adapters.live.sender import Sender, free_udp_port
from hardware_adapters.live.url import LOOPBACK
from hardware_adapters.stream import StreamInfo


class BlackrockEmulator:
    def __init__(
        self,
        info: StreamInfo,
        version: str,
        port: int | None,
        client_port: int | None,
        on_level: Callable[[OutputLevel], None],
    ) -> None:
        self.encoder, self._on_level, self._asked = BlackrockEncoder(info, version), on_level, False
        client_port = wire.CLIENT_PORT if client_port is None else client_port or free_udp_port()
        self.sender = Sender(wire.DEVICE_PORT if port is None else port, client_port)
        self.url = f"blackrock://{LOOPBACK}:{self.sender.port}?listen_port={client_port}"
        if self.encoder.group != wire.RAW_GROUP:
            self.url += f"&group={self.encoder.group}"

    def has_client(self, sample: int) -> bool:
        """Whether anyone has asked for the configuration."""
        self.sender.send([self.encoder.idling(sample)])
        return self._asked

    def serve(self, until_s: float, sample: int) -> None:
        """Replies go to the client port whoever asked, as a broadcast would."""
        while True:
            waiting = select.select([self.sender.socket], [], [], max(0.0, until_s - time.perf_counter()))[0]
            if waiting:
                with suppress(ConnectionError):
                    self._answer(self.sender.socket.recv(65535), sample)
            if not waiting or time.perf_counter() > until_s + 1:
                return

    def _answer(self, datagram: bytes, sample: int) -> None:
        for kind, payload in self.encoder.requests(datagram):
            if kind == wire.DIGITAL_OUT and payload:
                channel, level = wire.DIGITAL_OUT_FIELDS.unpack_from(payload)
                self._on_level(OutputLevel(sample, channel, bool(level)))
            self._asked |= kind == wire.CONFIG_ECHO
            self.sender.send(self.encoder.answer(sample, kind, payload))
