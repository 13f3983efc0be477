"""A trigger box on a serial port: serial:///dev/ttyUSB0?baud=115200&high=1&low=0."""

import os
import time
from contextlib import suppress
from urllib.parse import unquote

import serial

from hardware_adapters.live.url import DeviceUrl, whole
from hardware_adapters.outputs.output import STALLED_S
from hardware_adapters.stream import AdapterError


def _low_byte(text: str) -> bytes:
    try:
        return b"" if text.lower() == "none" else bytes([whole(0, 255)(text)])
    except ValueError as error:
        raise ValueError(f"{error}, or none") from None


class SerialOutput:
    """One byte raises the line and another lowers it. `low=none` is for a box that times its own pulse.

    The RTS and DTR lines are not offered: opening a port raises them, which would be a stray pulse.
    """

    real = True

    def __init__(self, url: str) -> None:
        path, _, query = url.partition(":")[2].removeprefix("//").partition("?")
        self._path = unquote(path[1:] if path.upper().startswith("/COM") else path)
        if not self._path:
            raise AdapterError("A serial output needs its port, as in serial:///dev/ttyUSB0 or serial:COM3.")
        options = DeviceUrl(f"serial://?{query}", ("baud", "high", "low"))
        self._baud = options.get("baud", whole(1200, 12_000_000)) or 115_200
        high, low = options.get("high", whole(0, 255)), options.get("low", _low_byte)
        self._high, self._low = bytes([1 if high is None else high]), b"\0" if low is None else low
        if self._high == self._low:
            raise AdapterError("The serial output's high and low bytes must differ.")
        self._ends_own_pulse = not self._low
        self._port: serial.Serial | None = None
        self._may_be_high = False
        self._written_s = 0.0

    def open(self) -> None:
        self.close()
        try:
            self._port = serial.Serial(self._path, self._baud, timeout=0, write_timeout=0, exclusive=True)
        except (OSError, ValueError) as error:
            raise AdapterError(f"Cannot open the serial port {self._path}: {error}.") from error
        try:
            self.lower_line()
        except AdapterError:
            self.close()
            raise

    def raise_line(self, label: str) -> None:
        if self._port is None:
            raise AdapterError(f"The serial port {self._path} is not open.")
        self.check()
        self._may_be_high = not self._ends_own_pulse
        self._write(self._port, self._high)

    def lower_line(self) -> None:
        if self._port is not None and self._low:
            stalled = self._discard_stalled(self._port)
            self._write(self._port, self._low)
            if stalled:
                raise self._failure("earlier bytes never left")
            self._may_be_high = False

    def check(self) -> None:
        if self._port is not None and self._discard_stalled(self._port):
            raise self._failure("earlier bytes never left")

    def close(self) -> None:
        if self._port is None:
            return
        with suppress(AdapterError):
            self.lower_line()
            time.sleep(STALLED_S)
            self._discard_stalled(self._port)  # Else closing would wait half a minute for them.
        port, may_be_high = self._port, self._may_be_high
        self._port, self._may_be_high = None, False
        with suppress(OSError):
            port.close()
        if may_be_high:
            raise self._failure("its line could not be lowered, and may still be high")

    def _discard_stalled(self, port: serial.Serial) -> bool:
        """A byte that waited in the driver would come out later, as a pulse that nobody asked for."""
        try:
            stalled = time.perf_counter() - self._written_s >= STALLED_S and port.out_waiting > 0
            if stalled:
                port.reset_output_buffer()
        except Exception as error:  # pyserial lets termios.error through, which Windows cannot import.
            raise self._failure(error) from error
        self._may_be_high |= stalled and not self._ends_own_pulse
        return stalled

    def _write(self, port: serial.Serial, byte: bytes) -> None:
        self._written_s = time.perf_counter()
        try:
            # On POSIX, pyserial's write spins for as long as the driver's buffer is full.
            if not (os.write(port.fileno(), byte) if os.name == "posix" else port.write(byte)):
                raise OSError("it took no byte")
        except OSError as error:
            raise self._failure(error) from error

    def _failure(self, cause: object) -> AdapterError:
        return AdapterError(f"The serial port {self._path} failed: {cause}.")
