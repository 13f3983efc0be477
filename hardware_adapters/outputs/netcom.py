"""A TTL bit of a Neuralynx system: netcom://HOST?device=AcqSystem1_0&port=0&bit=0&pulse_ms=5."""

import queue
import re
import threading

from hardware_adapters.live.url import DeviceUrl, whole
from hardware_adapters.neuralynx.netcom import DEFAULT_LIBRARY, NetComClient
from hardware_adapters.stream import AdapterError

_CLOSING_S = 1.0


def _device(text: str) -> str:
    if not re.fullmatch(r"[\w.-]+", text, re.ASCII):
        raise ValueError("a name such as AcqSystem1_0")
    return text


class NetComOutput:
    """Each command waits for the server's reply, so a thread sends them. The system times the pulse."""

    real = True

    def __init__(self, url: str) -> None:
        parts = DeviceUrl(url, ("device", "port", "bit", "pulse_ms", "library"))
        device, pulse_ms = parts.get("device", _device), parts.get("pulse_ms", whole(1, 1000))
        port, bit = parts.get("port", whole(0, 7)), parts.get("bit", whole(0, 31))
        if None in (device, port, bit, pulse_ms) or parts.port is not None:
            raise AdapterError(
                "A NetCom output is never guessed: write it as "
                f"netcom://{parts.host}?device=AcqSystem1_0&port=0&bit=0&pulse_ms=5."
            )
        self._host, self._library = parts.host, parts.get("library", str) or DEFAULT_LIBRARY
        self._set_duration = f"-SetDigitalIOPulseDuration {device} {port} {pulse_ms}"
        self._pulse = f"-DigitalIOTtlPulse {device} {port} {bit} High"
        self._off = f"-SetDigitalIOBit {device} {port} {bit} Off"
        self._sender: _Sender | None = None

    def open(self) -> None:
        self.close()
        client = NetComClient(self._library)
        client.connect(self._host)
        try:
            client.send_command(self._off)
            client.send_command(self._set_duration)
        except AdapterError:
            client.close()
            raise
        self._sender = _Sender(client)

    def raise_line(self, label: str) -> None:
        if self._sender is None:
            raise AdapterError("The NetCom output is not open.")
        self._sender.raise_failure()
        if self._sender.commands.unfinished_tasks:
            raise AdapterError("NetCom has not answered the last command, so this pulse would be late.")
        self._sender.commands.put(self._pulse)

    def lower_line(self) -> None:
        if self._sender is not None:
            self._sender.commands.put(self._off)
            self._sender.raise_failure()

    def check(self) -> None:
        if self._sender is not None:
            self._sender.raise_failure()

    def close(self) -> None:
        sender, self._sender = self._sender, None
        if sender is not None:
            sender.commands.put(self._off)
            sender.commands.put(None)
            sender.join(_CLOSING_S)


class _Sender(threading.Thread):
    def __init__(self, client: NetComClient) -> None:
        super().__init__(name="netcom-output", daemon=True)
        self.commands: queue.Queue[str | None] = queue.Queue()
        self._client = client
        self._failure: AdapterError | None = None
        self.start()

    def run(self) -> None:
        while (command := self.commands.get()) is not None:
            try:
                self._client.send_command(command)
            except AdapterError as error:
                self._failure = error
            self.commands.task_done()
        self._client.close()

    def raise_failure(self) -> None:
        if self._failure is not None:
            failure, self._failure = self._failure, None
            raise failure
