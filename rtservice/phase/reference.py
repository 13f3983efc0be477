"""The phase as it is known afterwards, against which every causal estimate is scored."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

PADDING_CYCLES = 8


def analytic_gain(frequency_hz: NDArray[np.floating], theta_hz: float) -> NDArray[np.floating]:
    """An order-2 Butterworth over one octave, run both ways, and then the Hilbert transform."""
    passed = (frequency_hz * theta_hz / np.sqrt(2)) ** 4
    return np.where(frequency_hz > 0, 2 * passed / (passed + (frequency_hz**2 - theta_hz**2) ** 4), 0.0)


def bridge_holes(values: NDArray[np.floating]) -> NDArray[np.floating]:
    """Straight lines across NaN. At least one value must be known."""
    known = np.flatnonzero(np.isfinite(values))
    if len(known) == len(values):
        return values.astype(np.float64)
    return np.interp(np.arange(len(values)), known, values[known])


def reference_phase(microvolts: ArrayLike, rate_hz: float, theta_hz: float) -> NDArray[np.floating]:
    """Zero is the positive peak. NaN stays NaN; two cycles from it, and from each end, are less sure."""
    values = np.asarray(microvolts, np.float64)
    known = np.isfinite(values)
    if not known.any():
        return np.full(len(values), np.nan)
    padding = round(PADDING_CYCLES * rate_hz / theta_hz)
    padded = np.pad(bridge_holes(values) - values[known].mean(), padding, mode="edge")
    length = 1 << (len(padded) - 1).bit_length()
    gain = analytic_gain(np.fft.rfftfreq(length, 1 / rate_hz), theta_hz)
    analytic = np.fft.ifft(np.fft.rfft(padded, length) * gain, length)[padding : padding + len(values)]
    return np.where(known, np.angle(analytic), np.nan)


def bias_and_sd_deg(errors_rad: ArrayLike) -> tuple[float, float]:
    """The circular mean and SD of the errors that are known; NaN if none is."""
    errors = np.asarray(errors_rad, np.float64)
    errors = errors[np.isfinite(errors)]
    if not len(errors):
        return np.nan, np.nan
    mean = np.exp(1j * errors).mean()
    return float(np.degrees(np.angle(mean))), float(np.degrees(np.sqrt(max(0.0, -2 * np.log(abs(mean))))))
