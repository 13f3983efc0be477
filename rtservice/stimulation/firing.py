"""The last second or so of spikes, and of the time in which they could not have been seen."""

from collections import deque
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rtservice.signal.spikes import ALL_CHANNELS
from rtservice.stimulation.moment import Spike

KEPT_S = 1.5
GRID_S = 0.001
DISORDER_S = 0.05
"""Spikes come in the order in which they were known, which differs from time's by less than this."""


def wire_of(unit: str) -> str:
    return unit.rpartition("-")[0]


class RecentFiring:
    def __init__(self, names: Sequence[str]) -> None:
        self._channels = {name: index for index, name in enumerate(names)}
        self._spikes: deque[Spike] = deque()
        self._unknown: deque[tuple[int, float, float]] = deque()

    def add_spike(self, spike: Spike) -> None:
        self._spikes.append(spike)
        while self._spikes[0].time_s < spike.time_s - KEPT_S:
            self._spikes.popleft()

    def add_unknown(self, channel: int, from_s: float, to_s: float, now_s: float) -> None:
        while self._unknown and self._unknown[0][2] < now_s - KEPT_S:
            self._unknown.popleft()
        self._unknown.append((channel, from_s, to_s))

    def count(
        self, units: Sequence[str], from_s: float, to_s: float
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Each unit's spikes in known time, and how much time that was."""
        cells = max(1, round((to_s - from_s) / GRID_S))
        cell_s = (to_s - from_s) / cells
        known = np.ones((len(self._channels) + 1, cells), bool)
        known[-1] = False  # The row of units whose wire is not in the stream.
        for channel, start_s, stop_s in self._unknown:
            if start_s < to_s and stop_s > from_s:
                wires = slice(None) if channel == ALL_CHANNELS else channel
                first, last = int((start_s - from_s) / cell_s), int((stop_s - from_s) / cell_s)
                known[wires, max(0, first) : last + 1] = False
        rows = [self._channels.get(wire_of(unit), -1) for unit in units]
        columns, counts = {unit: column for column, unit in enumerate(units)}, np.zeros(len(units))
        for unit, time_s in reversed(self._spikes):
            if time_s < from_s - DISORDER_S:
                break
            if from_s <= time_s < to_s and (column := columns.get(unit)) is not None:
                counts[column] += known[rows[column], min(cells - 1, int((time_s - from_s) / cell_s))]
        return counts, known.sum(axis=1)[rows] * cell_s
