"""An adapter on another machine, as a source."""

import time
from dataclasses import replace

from hardware_adapters.stream import AdapterError, Block, DeviceEvent, SourceHealth, StreamInfo
from hardware_adapters.transport.endpoint import Endpoint
from hardware_adapters.transport.subscriber import Subscriber
from hardware_adapters.transport.wire import End, Subscribe, Welcome

MOST_CHANNELS = 4096
MOST_RATE_HZ = 100_000
JUMP_SLACK_S = 60.0


class RemoteSource:
    def __init__(self, endpoint: Endpoint) -> None:
        self.health = SourceHealth()
        self._endpoint = endpoint
        self._first_sample: int | None = None

    def open(self, timeout_s: float) -> StreamInfo:
        self._subscriber = Subscriber(self._endpoint, Subscribe(from_sample=None))
        deadline_s = time.perf_counter() + timeout_s
        while not isinstance(welcome := self._subscriber.receive(0.02), Welcome):
            if time.perf_counter() > deadline_s:
                self.close()
                raise AdapterError(
                    f"no adapter answered at {self._endpoint.address}: is `rtservice adapter` running there, "
                    "of the same version and with the same key file, and is the port open in its firewall?"
                )
        if not (0 < len(welcome.info.channels) <= MOST_CHANNELS and 0 < welcome.info.rate_hz <= MOST_RATE_HZ):
            self.close()
            raise AdapterError(f"the adapter at {self._endpoint.address} describes an impossible stream")
        self._welcome, self._opened_s = welcome, time.perf_counter()
        return welcome.info

    def read(self, timeout_s: float) -> list[Block | DeviceEvent]:
        match self._subscriber.receive(timeout_s):
            case Block() as block:
                return [self._on_our_clock(block)]
            case DeviceEvent() as event if self._first_sample is not None:
                return [replace(event, sample=event.sample - self._first_sample)]
            case SourceHealth() as health:
                corrupt = health.corrupt_packets + self._subscriber.malformed
                self.health = replace(health, corrupt_packets=corrupt)
            case Welcome() as welcome if welcome != self._welcome:
                raise AdapterError(f"the adapter at {self._endpoint.address} was restarted")
            case End():
                raise EOFError
        return []

    def close(self) -> None:
        self._subscriber.close()

    def _on_our_clock(self, block: Block) -> Block:
        if self._first_sample is None:
            self._first_sample = block.first_sample
        first_sample, now_s = block.first_sample - self._first_sample, time.perf_counter()
        if first_sample / self._welcome.info.rate_hz > 1.01 * (now_s - self._opened_s) + JUMP_SLACK_S:
            raise AdapterError(f"the clock of the adapter at {self._endpoint.address} jumped into the future")
        return Block(first_sample, block.counts, now_s)
