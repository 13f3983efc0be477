"""NetCom delivers each channel by itself. This joins the records that share a timestamp."""

from dataclasses import dataclass

import numpy as np

from hardware_adapters.stream import MISSING_COUNTS, SourceHealth

WAIT_S = 0.05
"""How long the other channels wait for one that lacks its record."""
NEAR_US = 2_000_000
REMEMBERED = 256


@dataclass
class Frame:
    time_us: int
    arrival_s: float
    seen_s: float
    records: dict[int, np.ndarray]
    """By column."""

    def counts(self, channels: int) -> np.ndarray:
        by_channel = np.full((channels, max(map(len, self.records.values()))), MISSING_COUNTS, np.int16)
        for column, record in self.records.items():
            by_channel[column, : len(record)] = record
        return np.ascontiguousarray(by_channel.T)


class RecordMatcher:
    """It holds no library and no clock. A packet, in its counts, is one record of one channel."""

    def __init__(self, channels: int, health: SourceHealth) -> None:
        self.absent: set[int] = set()
        """The columns that the latest frame lacked."""
        self._channels, self._health = channels, health
        self._open: dict[int, Frame] = {}
        self._closed: dict[int, set[int]] = {}
        self._latest_us: list[int | None] = [None] * channels
        self._excused = [0] * channels

    @property
    def waiting(self) -> bool:
        return bool(self._open)

    def awaited(self) -> set[int]:
        """The columns that an open frame still lacks."""
        return {c for frame in self._open.values() for c in range(self._channels) if c not in frame.records}

    def add(
        self, column: int, time_us: int, record: np.ndarray | None, arrival_s: float, now_s: float
    ) -> None:
        if record is None:
            self._count_corrupt(column)
        elif column in self._closed.get(time_us, ()) or (
            time_us in self._open and column in self._open[time_us].records
        ):
            self._health.repeated_packets += 1
        elif len(record):
            latest_us = self._latest_us[column]
            late = latest_us is not None and 0 < latest_us - time_us < NEAR_US
            self._health.reordered_packets += late or time_us in self._closed
            if not late:
                self._latest_us[column] = time_us
            if time_us not in self._closed:
                self._open.setdefault(time_us, Frame(time_us, arrival_s, now_s, {})).records[column] = record

    def frames(self, now_s: float) -> list[Frame]:
        """Those that are whole or have waited long enough, in the order of their times."""
        ready = []
        for frame in self._in_order():
            if len(frame.records) < self._channels and now_s - frame.seen_s < WAIT_S:
                break
            del self._open[frame.time_us]
            if self._is_wild(frame):
                for column in frame.records:
                    self._count_corrupt(column)
            else:
                ready.append(frame)
                self._closed[frame.time_us] = set(frame.records)
        for frame in ready:  # only now, since a wild record excuses the hole that it left in an earlier frame
            self._count_absent(frame)
        return ready

    def _in_order(self) -> list[Frame]:
        """Times far apart lie on two sides of a clock reset, and keep the order in which they came."""
        epochs: list[list[Frame]] = []
        for frame in self._open.values():
            near = (epoch for epoch in epochs if abs(epoch[-1].time_us - frame.time_us) < NEAR_US)
            if epoch := next(near, None):
                epoch.append(frame)
            else:
                epochs.append([frame])
        return [frame for epoch in epochs for frame in sorted(epoch, key=lambda frame: frame.time_us)]

    def _is_wild(self, frame: Frame) -> bool:
        """Some channels alone, at a time far from every other frame."""
        if len(frame.records) == self._channels:
            return False
        others = (*self._open, *self._closed)
        return bool(others) and all(abs(time_us - frame.time_us) > NEAR_US for time_us in others)

    def _count_corrupt(self, column: int) -> None:
        self._health.corrupt_packets += 1
        self._excused[column] += 1

    def _count_absent(self, frame: Frame) -> None:
        self.absent = set(range(self._channels)) - frame.records.keys()
        for column in self.absent:
            self._health.missing_packets += not self._excused[column]
            self._excused[column] = max(0, self._excused[column] - 1)
        if len(self._closed) > REMEMBERED:
            del self._closed[next(iter(self._closed))]
