"""The true sample rate, from the timestamps of a short stretch of packets."""

import numpy as np
from numpy.typing import NDArray

MEASURE_S = 0.25
LONGEST_STEP = 8
KNOWN_RATES_HZ = (32768.0, 32556.0, 1e6 / 30.72)


def measured_rate_hz(times_us: NDArray[np.int64], samples_per_packet: int = 1) -> float | None:
    """None until they span long enough. Lost, repeated, reordered and wild packets do no harm."""
    steps = np.diff(np.unique(times_us)).astype(float)
    steps = steps[steps > 0]
    if len(steps) < 4:
        return None
    usual = np.quantile(steps, 0.25, method="lower")
    period = steps[np.abs(steps / usual - 1) < 0.25].mean()
    packets = np.rint(steps / period)
    sound = (packets >= 1) & (packets <= LONGEST_STEP) & (np.abs(steps - packets * period) < 3 + packets)
    span_us = steps[sound].sum()
    if span_us < MEASURE_S * 1e6:
        return None
    rate_hz = float(1e6 * samples_per_packet * packets[sound].sum() / span_us)
    # Timestamps are whole microseconds, which leaves some parts in a million open.
    known = (round(rate_hz, -2), *KNOWN_RATES_HZ)
    return next((rate for rate in known if abs(rate / rate_hz - 1) < 3 / span_us), rate_hz)
