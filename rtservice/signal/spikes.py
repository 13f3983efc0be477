"""What the spike path finds in a block."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

UNSORTED = 0
"""The unit number of a spike that matched no template. A wire's units count from 1."""
ALL_CHANNELS = -1
NOISY = "noisy"
"""The one cause of unknown time in which spikes are still reported."""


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

    @classmethod
    def joined(cls, parts: Sequence["Spikes"]) -> "Spikes":
        names = [column.name for column in fields(cls)]
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))

    def __len__(self) -> int:
        return len(self.sample)


@dataclass(frozen=True)
class Unknown:
    """Samples in which a spike may have gone unseen: a gap, an artifact, clipping, noise or blanking."""

    channel: int
    first_sample: int
    stop_sample: int
    cause: str
    known_at: int
    """The last sample that was needed to tell."""


@dataclass(frozen=True)
class Window:
    """The stretch of signal around a peak, in samples. It is wide enough to be matched again later."""

    before: int
    after: int
    """Also how long after a peak the spike is known."""
    lead: int
    """A template's samples before its peak."""
    length: int
    """Of a template."""
    reach: int
    """How far a template's peak may lie from the detected one."""
    taps: int
    """Of the whitening filter."""

    @classmethod
    def at(cls, rate_hz: float) -> "Window":
        nominal_hz = round(rate_hz, -2)  # a measured rate lies a little to either side
        before, after, lead, reach, taps = (int(ms * nominal_hz / 1000) for ms in (2.2, 2.4, 0.8, 0.6, 0.6))
        return cls(before, after, lead, lead + after - reach + 1, reach, taps)

    @property
    def width(self) -> int:
        """Of a spike's waveform, whose peak is at index `before`."""
        return self.before + self.after + 1


@dataclass(frozen=True)
class Template:
    unit: int
    """Several templates may share a unit. One of UNSORTED catches events that are known to be noise."""
    waveform_uv: NDArray[np.float32]
    """Of the window's full width."""
    share: float
    """Of the wire's spikes."""
    scale_sd: float
    """How much the size of its spikes varies, apart from noise."""
    least_scale: float
    most_scale: float
    most_misfit: float
    """The energy that may be left once it is subtracted, in whitened noise variances."""


@dataclass(frozen=True)
class WireModel:
    """All that the loop needs to label one wire's spikes."""

    channel: int
    templates: tuple[Template, ...] = ()
    whitening: tuple[float, ...] = ()
    """The filter that turns the wire's noise, in microvolts, into white noise of variance 1."""
    excluded: bool = False
