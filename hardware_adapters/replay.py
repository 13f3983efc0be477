"""A recording as a source, paced like an amplifier."""

import time
from collections import deque
from collections.abc import Iterator

from hardware_adapters.recording import Recording
from hardware_adapters.stream import Block, DeviceEvent, SourceHealth, StreamInfo

BLOCK_S = 0.001
READ_S = 0.02
MOST_BEHIND_S = 0.5


class Replay:
    """Plays the fastest stream. `speed` may change at any time; 0 pauses."""

    def __init__(self, recording: Recording, speed: float = 1.0, from_sample: int = 0) -> None:
        self.health = SourceHealth()
        self.speed = speed
        self._stream = recording.streams[0]
        self.next_sample = max(from_sample, self._stream.first_sample)
        self._events = deque(event for event in recording.events if event.sample >= from_sample)
        self._chunk: Block | None = None

    def open(self, timeout_s: float) -> StreamInfo:
        self._chunks: Iterator[Block] = self._stream.blocks(max(1, round(READ_S * self._stream.info.rate_hz)))
        self._played_s = time.perf_counter()
        return self._stream.info

    def read(self, timeout_s: float) -> list[Block | DeviceEvent]:
        if not self.speed:
            time.sleep(timeout_s)
            self._played_s = time.perf_counter()
            return []
        chunk, rate_hz = self._current_chunk(), self._stream.info.rate_hz
        # Faster play makes longer blocks, not more of them. A gap in the file is skipped at once.
        first = max(self.next_sample, chunk.first_sample)
        stop = min(first + max(1, round(BLOCK_S * rate_hz * max(1.0, self.speed) ** 2)), chunk.stop_sample)
        now_s = time.perf_counter()
        due_s = max(self._played_s + (stop - first) / rate_hz / self.speed, now_s - MOST_BEHIND_S)
        if due_s > now_s:
            time.sleep(due_s - now_s)
        self._played_s, self.next_sample = due_s, stop
        counts = chunk.counts[first - chunk.first_sample : stop - chunk.first_sample]
        items: list[Block | DeviceEvent] = []
        while self._events and self._events[0].sample < stop:
            items.append(self._events.popleft())
        return [*items, Block(first, counts, time.perf_counter())]

    def close(self) -> None:
        self._chunks = iter(())

    def _current_chunk(self) -> Block:
        while self._chunk is None or self._chunk.stop_sample <= self.next_sample:
            self._chunk = next(self._chunks, None)
            if self._chunk is None:
                raise EOFError
        return self._chunk
