"""A digital output of a Blackrock amplifier: blackrock://HOST:PORT?channel=281&protocol=4.1."""

from hardware_adapters.blackrock.digital_out import BlackrockDigitalOut
from hardware_adapters.stream import AdapterError

# Nothing confirms a datagram, and a lost fall would leave the line high.
_FALLS_SENT = 3


class BlackrockOutput:
    real = True

    def __init__(self, url: str) -> None:
        self._line = BlackrockDigitalOut(url)
        self._is_open = False
        self._may_be_high = False

    def open(self) -> None:
        self._line.open()
        self._is_open = True

    def raise_line(self, label: str) -> None:
        self._may_be_high = self._is_open
        self._line.set_level(True)

    def lower_line(self) -> None:
        if self._is_open:
            for _ in range(_FALLS_SENT):
                self._line.set_level(False)
            self._may_be_high = False

    def check(self) -> None:
        pass

    def close(self) -> None:
        try:
            if self._may_be_high:
                self.lower_line()
        except AdapterError as error:
            raise AdapterError(f"{error} Its line may still be high.") from error
        finally:
            self._is_open = self._may_be_high = False
            self._line.close()
