"""The state of each wire over a few seconds."""

import numpy as np
from numpy.typing import NDArray

from hardware_adapters.stream import CLIPPED_COUNTS, Block
from rtservice.loop.setup import Setup
from rtservice.signal.spike_path import SpikePath

MAINS_HZ = (50, 60)


class WireSurvey:
    def __init__(self, setup: Setup) -> None:
        info, channels = setup.info, len(setup.info.channels)
        self.samples = 0
        self.path = SpikePath(info, setup.montage, setup.config.spikes) if setup.has_spikes else None
        self._info = info
        self._clipped = np.zeros(channels)
        self._hum_power = np.zeros((len(MAINS_HZ), channels))
        self._second: list[NDArray[np.int16]] = []
        self._seconds = 0

    def add(self, block: Block) -> None:
        if self.path:
            self.path.process(block)
        self.samples += len(block.counts)
        if max(int(block.counts.max()), -int(block.counts.min())) >= CLIPPED_COUNTS:
            self._clipped += (np.abs(block.counts.astype(np.int32)) >= CLIPPED_COUNTS).sum(axis=0)
        # One sample in each millisecond is enough for the hum.
        step = max(1, round(self._info.rate_hz / 1000))
        self._second += list(block.counts[-block.first_sample % step :: step])
        if len(self._second) >= self._info.rate_hz / step:
            self._measure_hum(np.array(self._second, float), self._info.rate_hz / step)
            self._second = []

    @property
    def clipped_share(self) -> NDArray[np.float64]:
        return self._clipped / max(1, self.samples)

    @property
    def hum_uv(self) -> dict[int, NDArray[np.float64]]:
        """The amplitude on each wire, by mains frequency."""
        amplitudes = np.sqrt(self._hum_power / max(1, self._seconds)) * np.abs(
            self._info.microvolts_per_count
        )
        return dict(zip(MAINS_HZ, amplitudes, strict=True))

    def _measure_hum(self, counts: NDArray[np.float64], rate_hz: float) -> None:
        window = np.hanning(len(counts))
        tones = window * np.exp(-2j * np.pi * np.outer(MAINS_HZ, np.arange(len(counts)) / rate_hz))
        self._hum_power += np.abs(2 * tones @ (counts - counts.mean(axis=0)) / window.sum()) ** 2
        self._seconds += 1
