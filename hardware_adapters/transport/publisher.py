"""Serves a stream to any number of readers, and waits for none of them."""

import math
import secrets
import time
from collections import deque
from dataclasses import dataclass

import numpy as np
import zmq

from hardware_adapters.codec import MalformedError
from hardware_adapters.stream import Block, DeviceEvent, SourceHealth, StreamInfo
from hardware_adapters.transport.endpoint import Endpoint
from hardware_adapters.transport.wire import CODEC, Arrival, End, Subscribe, Welcome, block_header

HISTORY_S = 20.0
HEARTBEAT_S = 0.1
MOST_READERS = 16
MOST_JOINED_S = 0.1
QUEUE_MESSAGES = 200
_MORE, _LAST = int(zmq.DONTWAIT | zmq.SNDMORE), int(zmq.DONTWAIT)

Published = Block | DeviceEvent | End


@dataclass
class _Reader:
    wishes: Subscribe
    position: int
    """Counts everything ever published; the next item that this reader gets."""
    next_send_s: float = 0.0


class Publisher:
    """Keeps the last seconds, so that a reader that stalls or restarts takes up where it left off."""

    def __init__(self, endpoint: Endpoint, info: StreamInfo, history_s: float = HISTORY_S) -> None:
        self._socket = endpoint.bind(zmq.ROUTER, QUEUE_MESSAGES)
        self._socket.router_mandatory = True
        self._welcome = CODEC.pack(Welcome(info, secrets.token_hex(8)))
        self._history_samples = round(history_s * info.rate_hz)
        self._most_joined_samples = MOST_JOINED_S * info.rate_hz
        self._history: deque[Published] = deque()
        self._forgotten = self._held_samples = 0
        self._readers: dict[bytes, _Reader] = {}
        self._next_heartbeat_s = 0.0

    def publish(self, item: Published) -> None:
        self._history.append(item)
        self._flush()
        if isinstance(item, Block):
            self._held_samples += len(item.counts)
        while self._held_samples > self._history_samples:
            oldest = self._history.popleft()
            self._forgotten += 1
            self._held_samples -= len(oldest.counts) if isinstance(oldest, Block) else 0

    def serve(self, health: SourceHealth) -> None:
        """Call this often, with or without signal: it admits readers and tells them that we are alive."""
        self._flush()
        now_s = time.perf_counter()
        if now_s >= self._next_heartbeat_s:
            self._next_heartbeat_s = now_s + HEARTBEAT_S
            self._admit()
            heartbeat = CODEC.pack(health)
            for name in list(self._readers):
                self._send(name, heartbeat)

    def close(self) -> None:
        self._socket.close(linger=200)

    def _admit(self) -> None:
        for _ in range(4 * MOST_READERS):
            if not self._socket.poll(0):
                return
            name, *frames = self._socket.recv_multipart()
            wishes = _subscription(frames[0])
            if wishes and name not in self._readers and len(self._readers) < MOST_READERS:
                self._readers[name] = _Reader(wishes, self._position_of(wishes.from_sample))
                self._send(name, self._welcome)
                # The most impatient reader is served first.
                self._readers = dict(sorted(self._readers.items(), key=lambda entry: entry[1].wishes.batch_s))

    def _position_of(self, sample: int | None) -> int:
        """Just after the last block that a reader already has."""
        position = self._forgotten + len(self._history)
        for item in reversed(self._history):
            if isinstance(item, Block) and (sample is None or item.stop_sample <= sample):
                break
            position -= 1
        return position

    def _flush(self) -> None:
        now_s, stop = time.perf_counter(), self._forgotten + len(self._history)
        for name, reader in list(self._readers.items()):
            if reader.position < stop and now_s >= reader.next_send_s:
                reader.position = max(reader.position, self._forgotten)
                while reader.position < stop and (sent := self._send_next(name, reader)):
                    reader.position += sent
                reader.next_send_s = now_s + (
                    reader.wishes.batch_s if reader.position == stop else HEARTBEAT_S
                )

    def _send_next(self, name: bytes, reader: _Reader) -> int:
        """How many items went out, as one message."""
        index = reader.position - self._forgotten
        item = self._history[index]
        if not isinstance(item, Block):
            return self._send(name, CODEC.pack(item))
        run = self._run_from(index, item)
        if not reader.wishes.with_signal:
            return len(run) * self._send(name, CODEC.pack(Arrival(run[-1].stop_sample, run[-1].arrival_s)))
        if len(run) > 1:
            item = Block(
                item.first_sample, np.concatenate([block.counts for block in run]), run[-1].arrival_s
            )
        return len(run) * self._send(name, block_header(item), item.counts)

    def _run_from(self, index: int, first: Block) -> list[Block]:
        run = [first]
        for later in range(index + 1, len(self._history)):
            item = self._history[later]
            if not isinstance(item, Block) or item.first_sample != run[-1].stop_sample:
                break
            if item.stop_sample - first.first_sample > self._most_joined_samples:
                break
            run.append(item)
        return run

    def _send(self, name: bytes, header: bytes, counts: np.ndarray | None = None) -> bool:
        try:
            self._socket.send(name, _MORE)
        except zmq.Again:
            return False
        except zmq.ZMQError:
            self._readers.pop(name, None)
            return False
        self._socket.send(header, _LAST if counts is None else _MORE)
        if counts is not None:
            self._socket.send(counts.data, _LAST)
        return True


def _subscription(frame: bytes) -> Subscribe | None:
    try:
        wishes = CODEC.unpack(frame)
    except MalformedError:
        return None
    sound = (
        isinstance(wishes, Subscribe)
        and isinstance(wishes.from_sample, int | None)
        and isinstance(wishes.batch_s, int | float)
        and math.isfinite(wishes.batch_s)
    )
    return wishes if sound else None
