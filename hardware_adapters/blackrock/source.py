"""A Blackrock amplifier over UDP: blackrock://HOST:PORT."""

from contextlib import nullcontext, suppress

from hardware_adapters.blackrock.decoder import BlackrockDecoder
from hardware_adapters.blackrock.protocol import CLIENT_PORT, DEVICE_PORT
from hardware_adapters.live.datagram_source import DatagramSource
from hardware_adapters.live.receiver import Receiver
from hardware_adapters.live.url import LOOPBACK, DeviceUrl, numbers, whole
from hardware_adapters.stream import AdapterError

OPTIONS = ("listen", "listen_port", "group", "channels")


class BlackrockSource(DatagramSource):
    """Passive: the only packet that it sends asks for the configuration."""

    def __init__(self, url: str) -> None:
        super().__init__()
        parts = DeviceUrl(url, OPTIONS)
        self._host, self._port = parts.host, parts.port or DEVICE_PORT
        self._is_local = self._host == "localhost" or self._host.startswith("127.")
        listen = parts.get("listen", str)
        if not (listen or self._is_local):
            raise AdapterError(
                "Add ?listen=ADDRESS to the URL: the broadcast address of the amplifier's network on Linux, "
                "this machine's address there on Windows, or 0.0.0.0 on macOS."
            )
        self._listen = listen or LOOPBACK
        self._listen_port = parts.get("listen_port", whole(1, 65535)) or CLIENT_PORT
        self._group, self._ids = parts.get("group", whole(1, 6)), parts.get("channels", numbers)

    def _connect(self) -> tuple[Receiver, BlackrockDecoder]:
        self._blackrock = BlackrockDecoder(self.health, self._group, self._ids)
        # Every listener gets a broadcast, but on loopback a second one would take the packets away.
        receiver = Receiver(self._listen, self._listen_port, self._host, shared=not self._is_local)
        return receiver, self._blackrock

    def _answer(self, receiver: Receiver) -> None:
        if request := self._blackrock.request():
            # Once samples flow, a request that cannot be sent is no reason to stop them.
            with suppress(AdapterError) if self._blackrock.info else nullcontext():
                receiver.send(request, self._host, self._port)

    def _likely_cause_of_silence(self) -> str:
        if self._is_local:
            return "Nothing arrives: start the emulator or nPlay, and check listen_port."
        return (
            f"Nothing arrives from {self._host}: check its power, the cable, the firewall and listen_port, "
            "and on Linux that listen is the broadcast address."
        )
