"""A recording as a source, paced like an amplifier."""

import time
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from hardware_adapters.recording import RecordedStream
from hardware_adapters.stream import Block, DeviceEvent, SourceHealth, StreamInfo

BLOCK_S = 0.001
LONGEST_BLOCK_S = 0.05
MOST_BEHIND_S = 0.5

EventsBetween = Callable[[int, int], Sequence[DeviceEvent]]


def events_between(events: Sequence[DeviceEvent]) -> EventsBetween:
    samples = [event.sample for event in events]
    return lambda first, stop: events[bisect_left(samples, first) : bisect_left(samples, stop)]


class Replay:
    """`speed` may change at any time, and 0 pauses. A gap in the recording is passed at once."""

    def __init__(
        self, stream: RecordedStream, events: EventsBetween, from_sample: int = 0, read_ahead_s: float = 0.05
    ) -> None:
        self.health = SourceHealth()
        self.speed = 1.0
        self.next_sample = from_sample
        self._info, self._events = stream.info, events
        self._chunks: Iterator[Block] = stream.blocks(max(1, round(read_ahead_s * stream.info.rate_hz)))
        self._chunk: Block | None = None

    def open(self, timeout_s: float) -> StreamInfo:
        self._next_chunk()
        self._played_s = time.perf_counter()
        return self._info

    def read(self, timeout_s: float) -> list[Block | DeviceEvent]:
        if not self.speed:
            time.sleep(timeout_s)
            self._played_s = time.perf_counter()
            return []
        # Faster play makes longer blocks, and fewer of them.
        block_s = min(LONGEST_BLOCK_S, BLOCK_S * max(1.0, self.speed) ** 2)
        after = self.next_sample
        block = self._take(max(1, round(block_s * self._info.rate_hz)))
        events = self._events(after, block.stop_sample)
        now_s = time.perf_counter()
        self._played_s += len(block.counts) / self._info.rate_hz / self.speed
        self._played_s = max(self._played_s, now_s - MOST_BEHIND_S)
        if self._played_s > now_s:
            time.sleep(self._played_s - now_s)
        block.arrival_s = time.perf_counter()
        return [*events, block]

    def close(self) -> None:
        self._chunks = iter(())

    def _take(self, samples: int) -> Block:
        chunk = self._next_chunk()
        if chunk is None:
            raise EOFError
        first = self.next_sample = max(self.next_sample, chunk.first_sample)
        parts = []
        while chunk is not None and chunk.first_sample <= self.next_sample:
            start = self.next_sample - chunk.first_sample
            parts.append(chunk.counts[start : first + samples - chunk.first_sample])
            self.next_sample += len(parts[-1])
            chunk = self._next_chunk() if self.next_sample < first + samples else None
        return Block(first, parts[0] if len(parts) == 1 else np.concatenate(parts))

    def _next_chunk(self) -> Block | None:
        """The one that holds the next sample, or else the first after it."""
        while self._chunk is None or self._chunk.stop_sample <= self.next_sample:
            self._chunk = next(self._chunks, None)
            if self._chunk is None:
                return None
        return self._chunk
