import threading

from hardware_adapters.stream import Channel, SourceHealth, StreamInfo
from hardware_adapters.transport.endpoint import Endpoint
from hardware_adapters.transport.relay import relay
from tests.conftest import free_port


class Troubled:
    def __init__(self, *warnings):
        self.health, self._warnings = SourceHealth(), list(warnings)

    def open(self, timeout_s):
        return StreamInfo(30_000.0, (Channel("LAH1", 0.25),))

    def read(self, timeout_s):
        if not self._warnings:
            raise EOFError
        self.health.warnings = self._warnings.pop(0)
        return []

    def close(self):
        pass


def test_a_warning_is_told_each_time_that_it_begins():
    source, told = Troubled(["buffer"], ["buffer"], ["silent"], [], ["silent"]), []
    relay(source, Endpoint(f"tcp://127.0.0.1:{free_port()}"), threading.Event(), print, told.append)
    assert told == ["buffer", "silent", "silent"]
