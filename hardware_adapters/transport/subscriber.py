"""Reads a publisher's stream, through its restarts and ours."""

import contextlib
import time
from dataclasses import replace

import zmq
from pydantic import TypeAdapter, ValidationError

from hardware_adapters.codec import MalformedError
from hardware_adapters.stream import Block, DeviceEvent, SourceHealth
from hardware_adapters.transport.endpoint import Endpoint
from hardware_adapters.transport.publisher import QUEUE_MESSAGES
from hardware_adapters.transport.wire import CODEC, Arrival, End, Item, Subscribe, Welcome, unpack_block

SILENCE_S = 0.2
_DONTWAIT = int(zmq.DONTWAIT)
_CHECKS: dict[type, TypeAdapter] = {
    kind: TypeAdapter(kind) for kind in (Welcome, Arrival, DeviceEvent, SourceHealth, End)
}


class Subscriber:
    """Yields each sample at most once and in order. What the publisher no longer has becomes a gap."""

    def __init__(self, endpoint: Endpoint, wishes: Subscribe) -> None:
        self.socket = endpoint.connect(zmq.DEALER, QUEUE_MESSAGES)
        self.malformed = 0
        self._wishes, self._next_sample = wishes, wishes.from_sample
        self._channels = 0
        self._heard_s = float("-inf")

    def receive(self, timeout_s: float = 0.0) -> Item | None:
        """The next item; None if there was none in time, or if it was unusable."""
        try:
            if timeout_s and not self.socket.poll(round(1000 * timeout_s)):
                raise zmq.Again
            header = self.socket.recv(_DONTWAIT, copy=False)
        except zmq.Again:
            self._subscribe_if_silent()
            return None
        self._heard_s = time.perf_counter()
        try:
            return self._block(header.bytes) if header.more else self._message(header.bytes)
        except (MalformedError, ValidationError):
            self.malformed += 1
            return None

    def close(self) -> None:
        self.socket.close()

    def _subscribe_if_silent(self) -> None:
        if time.perf_counter() - self._heard_s > SILENCE_S:
            self._heard_s = time.perf_counter()
            with contextlib.suppress(zmq.Again):
                self.socket.send(CODEC.pack(replace(self._wishes, from_sample=self._next_sample)), _DONTWAIT)

    def _block(self, header: bytes) -> Block | None:
        frame = self.socket.recv(copy=False)
        if frame.more:
            self.socket.recv_multipart()
            raise MalformedError("a block has too many frames")
        block = unpack_block(header, frame, self._channels)
        if self._next_sample is not None and block.first_sample < self._next_sample:
            if block.stop_sample <= self._next_sample:
                return None
            repeated = self._next_sample - block.first_sample
            block = Block(self._next_sample, block.counts[repeated:], block.arrival_s)
        self._next_sample = block.stop_sample
        return block

    def _message(self, packed: bytes) -> Item:
        message = CODEC.unpack(packed)
        check = _CHECKS.get(type(message))
        if check is None:
            raise MalformedError("not a message that a publisher sends")
        # The other end may be another machine, so the fields' types are not taken on trust.
        message = check.validate_python(check.dump_python(message, warnings=False))
        if isinstance(message, Welcome):
            self._channels = len(message.info.channels)
        return message
