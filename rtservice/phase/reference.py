"""The phase as it is known afterwards, against which every causal estimate is scored."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

PADDING_CYCLES = 4


def analytic_gain(frequency_hz: NDArray[np.floating], theta_hz: float, ahead_s: float) -> np.ndarray:
    """An order-2 Butterworth over one octave, run both ways, and then the Hilbert transform."""
    ratio = np.maximum(frequency_hz / theta_hz, 0)
    passed, stopped = np.square(ratio**2 / 2), np.square((ratio**2 - 1) ** 2)
    return 2 * passed / (passed + stopped) * np.exp(2j * np.pi * frequency_hz * ahead_s)


def bridge_holes(values: NDArray[np.floating]) -> NDArray[np.floating]:
    """Straight lines across NaN. At least one value must be known."""
    known = np.flatnonzero(np.isfinite(values))
    if len(known) == len(values):
        return values.astype(np.float64)
    return np.interp(np.arange(len(values)), known, values[known])


def analytic_signal(
    values: NDArray[np.floating], rate_hz: float, theta_hz: float, ahead_s: float = 0.0
) -> NDArray[np.complex128]:
    padding = round(PADDING_CYCLES * rate_hz / theta_hz)
    padded = np.pad(values - values.mean(), padding, mode="edge")
    length = 1 << (len(padded) - 1).bit_length()
    gain = analytic_gain(np.fft.rfftfreq(length, 1 / rate_hz), theta_hz, ahead_s)
    return np.fft.ifft(np.fft.rfft(padded, length) * gain, length)[padding : padding + len(values)]


def reference_phase(microvolts: ArrayLike, rate_hz: float, theta_hz: float) -> NDArray[np.float64]:
    """Zero is the positive peak. NaN stays NaN; two cycles from it, and from each end, are less sure."""
    values = np.asarray(microvolts, np.float64)
    known = np.isfinite(values)
    if not known.any():
        return np.full(len(values), np.nan)
    return np.where(known, np.angle(analytic_signal(bridge_holes(values), rate_hz, theta_hz)), np.nan)


def bias_and_sd_deg(errors_rad: ArrayLike) -> tuple[float, float]:
    """The circular mean and SD of the errors that are known; NaN if none is."""
    errors = np.asarray(errors_rad, np.float64)
    errors = errors[np.isfinite(errors)]
    if not len(errors):
        return np.nan, np.nan
    mean = np.exp(1j * errors).mean()
    return float(np.degrees(np.angle(mean))), float(np.degrees(np.sqrt(max(0.0, -2 * np.log(abs(mean))))))
