"""Where a channel's theta peak lies, and whether there is one."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from rtservice.phase.reference import bridge_holes
from rtservice.phase.settings import HIGHEST_THETA_HZ, LOWEST_THETA_HZ

SEGMENT_S = 4.0
MOST_UNKNOWN = 0.3
"""A segment with a larger share of unknown rows is left out."""
SMOOTHING_BINS = 1.5
LINE_HZ = (1.0, 40.0)
RHYTHM_DB = 3.0
CHANCE_DB = 4.0
"""Added to RHYTHM_DB, over the root of the number of segments: short noise has peaks by chance."""
LOYALTY_DB = 0.5
"""The last verdict and the last peak stand until they are beaten by this much."""


@dataclass(frozen=True)
class Peak:
    theta_hz: float
    height_db: float
    has_rhythm: bool


def find_peak(
    rows: NDArray[np.floating], rate_hz: float, theta_hz: float | None, last: Peak | None
) -> Peak | None:
    """The highest point above the 1/f line, near `theta_hz` if given; None if too little is known."""
    length = round(SEGMENT_S * rate_hz)
    if len(rows) < length:
        return None
    usable = sliding_window_view(np.isnan(rows), length)[:: -(length // 2)].mean(axis=1) <= MOST_UNKNOWN
    if not usable.any():
        return None
    segments = sliding_window_view(bridge_holes(rows), length)[:: -(length // 2)][usable]
    frequency_hz, excess_db = _excess_over_line(segments, rate_hz)

    low_hz, high_hz = (
        (theta_hz / 2**0.25, theta_hz * 2**0.25) if theta_hz else (LOWEST_THETA_HZ, HIGHEST_THETA_HZ)
    )
    candidates_hz = np.linspace(low_hz, high_hz, 33)
    heights_db = np.interp(candidates_hz, frequency_hz, excess_db)
    peak_hz, height_db = float(candidates_hz[heights_db.argmax()]), float(heights_db.max())
    if last and np.interp(last.theta_hz, frequency_hz, excess_db) > height_db - LOYALTY_DB:
        peak_hz = last.theta_hz
    needed_db = (
        RHYTHM_DB + CHANCE_DB / np.sqrt(len(segments)) - (LOYALTY_DB if last and last.has_rhythm else 0)
    )
    return Peak(theta_hz or peak_hz, height_db, bool(height_db > needed_db))


def _excess_over_line(
    segments: NDArray[np.floating], rate_hz: float
) -> tuple[NDArray[np.floating], NDArray[np.floating]]:
    length = segments.shape[1]
    tapered = (segments - segments.mean(axis=1, keepdims=True)) * np.hanning(length)
    power = (np.abs(np.fft.rfft(tapered)) ** 2).mean(axis=0)
    frequency_hz = np.fft.rfftfreq(length, 1 / rate_hz)
    kernel = np.exp(-0.5 * (np.arange(-4, 5) / SMOOTHING_BINS) ** 2)
    band = (frequency_hz >= LINE_HZ[0]) & (frequency_hz <= LINE_HZ[1])
    frequency_hz = frequency_hz[band]
    power_db = 10 * np.log10(np.convolve(power, kernel, "same")[band] + 1e-12)
    line = np.polyfit(np.log(frequency_hz), power_db, 1, w=frequency_hz**-0.5)
    return frequency_hz, power_db - np.polyval(line, np.log(frequency_hz))
