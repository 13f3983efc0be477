"""The raw stream of a Digital Lynx SX or ATLAS: neuralynx-udp://ADDRESS:PORT, where this machine listens."""

from typing import ClassVar

from hardware_adapters.live.datagram_source import ADVICE, DatagramSource
from hardware_adapters.live.receiver import Receiver
from hardware_adapters.live.url import DeviceUrl, flag, names, number, numbers, whole
from hardware_adapters.neuralynx import protocol as wire
from hardware_adapters.neuralynx.decoder import NeuralynxDecoder, UdpOptions
from hardware_adapters.stream import AdapterError

OPTIONS = ("channels", "names", "microvolts_per_count", "invert", "remove_offset", "ttl_port", "sender")


class NeuralynxUdpSource(DatagramSource):
    """It only listens: this port of the amplifier takes no commands."""

    advice: ClassVar[dict[str, str]] = ADVICE | {
        "clipped_samples": "Samples exceed 16 bits. If that lasts, raise microvolts_per_count in the URL."
    }

    def __init__(self, url: str) -> None:
        super().__init__()
        parts = DeviceUrl(url, OPTIONS)
        self._host, self._port = parts.host, parts.port or wire.DEFAULT_PORT
        self._sender = parts.get("sender", str)
        scale = parts.get("microvolts_per_count", number(wire.RAW_MICROVOLTS, wire.COARSEST_MICROVOLTS))
        chosen, labels = parts.get("channels", numbers), parts.get("names", names)
        if chosen and labels and len(chosen) != len(labels):
            raise AdapterError(f"The URL has {len(chosen)} channels, but {len(labels)} names.")
        self._options = UdpOptions(
            chosen,
            labels,
            (scale or UdpOptions.microvolts_per_count) * (-1 if parts.get("invert", flag) else 1),
            parts.get("remove_offset", flag) is not False,
            parts.get("ttl_port", whole(0, 3)),
        )

    def _connect(self) -> tuple[Receiver, NeuralynxDecoder]:
        return Receiver(self._host, self._port, self._sender), NeuralynxDecoder(self.health, self._options)

    def _likely_cause_of_silence(self) -> str:
        return (
            "Nothing arrives: packets flow only during acquisition. Check that, the firewall, and that this "
            "machine is on the second fibre port with the acquisition PC's MAC and IP address."
        )
