"""What the spike path finds in a block."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

UNSORTED = 0
"""The unit number of a spike that matched no template. A wire's units count from 1."""
ALL_CHANNELS = -1


def unit_name(channel_name: str, number: int) -> str:
    return f"{channel_name}-{'mua' if number == UNSORTED else number}"


@dataclass(slots=True)
class Spikes:
    """One row for each spike, in the order of (known_at, channel, sample)."""

    sample: NDArray[np.int64]
    """The peak."""
    known_at: NDArray[np.int64]
    """The last sample that was needed to detect and label it."""
    channel: NDArray[np.int64]
    unit: NDArray[np.int64]
    waveform_uv: NDArray[np.float32]

    def __len__(self) -> int:
        return len(self.sample)


@dataclass(frozen=True)
class Unknown:
    """Samples in which a spike could not have been seen: a gap, an artifact, clipping or blanking."""

    channel: int
    first_sample: int
    stop_sample: int
    cause: str
    known_at: int
    """The last sample that was needed to tell."""
