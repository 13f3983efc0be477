"""The straight line between two clocks, and its fit to pairs of readings."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Times = NDArray[np.float64]

_CRYSTAL_DRIFT = 300e-6
_MIN_JITTER_S = 1e-5
_HINT_ODDS = 20
_GRID = np.stack(np.meshgrid(np.linspace(-4, 4, 25), np.linspace(-4, 4, 17))).reshape(2, -1)
# Jitter has density exp(-|x| ** shape): Laplace at 1, Gaussian at 2, and nearly uniform at 64.
_SHAPE_PRIOR = {1: 0.15, 2: 0.45, 4: 0.05, 8: 0.05, 16: 0.05, 32: 0.05, 64: 0.2}


@dataclass(frozen=True)
class Line:
    """The amplifier's time is the other clock's plus an offset that drifts."""

    origin_s: float
    offset_s: float
    drift: float
    offset_error_s: float
    drift_error: float
    """Errors are standard errors."""

    def offset_at(self, time_s: float | Times) -> float | Times:
        return self.offset_s + self.drift * (time_s - self.origin_s)

    def to_amplifier(self, time_s: float) -> float:
        return float(time_s + self.offset_at(time_s))

    def error_at(self, time_s: float) -> float:
        return math.hypot(self.offset_error_s, self.drift_error * (time_s - self.origin_s))


def fit_line(times_s: Times, offsets_s: Times, hint: Line | None = None) -> Line:
    """The posterior mean over lines and over shapes of jitter, from at least three pairs without outliers.

    With bounded jitter, such as a frame's, the error then falls as 1/n, where least squares gives 1/sqrt(n).
    The hint's drift is believed for as long as the pairs agree with it.
    """
    origin_s, centre_s = float(times_s.mean()), float(offsets_s.mean())
    elapsed, offsets = times_s - origin_s, offsets_s - centre_s
    spread = float(elapsed @ elapsed)
    slope = float(elapsed @ offsets) / spread
    jitter_s = max(float(np.std(offsets - slope * elapsed, ddof=2)), _MIN_JITTER_S)
    priors = [(0.0, _CRYSTAL_DRIFT, 1)]
    if hint is not None:
        priors.append((hint.drift, hint.drift_error, _HINT_ODDS))

    candidates, log_weights = [], []
    for prior_drift, prior_error, odds in priors:
        drift_error = (spread / jitter_s**2 + prior_error**-2) ** -0.5
        likely_drift = (slope * spread / jitter_s**2 + prior_drift / prior_error**2) * drift_error**2
        shifts = _GRID[0] * jitter_s / math.sqrt(len(elapsed))
        drifts = likely_drift + _GRID[1] * drift_error
        residuals = (offsets - shifts[:, None] - drifts[:, None] * elapsed) / jitter_s
        log_prior = (
            math.log(odds * drift_error / prior_error) - ((drifts - prior_drift) / prior_error) ** 2 / 2
        )
        candidates.append((shifts, drifts))
        log_weights.append(log_prior + _log_likelihood(residuals))

    shifts, drifts = np.concatenate(candidates, axis=1)
    log_weight = np.concatenate(log_weights)
    weights = np.exp(log_weight - log_weight.max())
    weights /= weights.sum()
    shift, drift = float(weights @ shifts), float(weights @ drifts)
    shift_error = math.sqrt(weights @ (shifts - shift) ** 2)
    return Line(origin_s, centre_s + shift, drift, shift_error, math.sqrt(weights @ (drifts - drift) ** 2))


def _log_likelihood(residuals: Times) -> Times:
    """Of each row, with the jitter's scale integrated out and its shapes summed over."""
    count = residuals.shape[1]
    powers = np.clip(np.abs(residuals), 1e-2, 1e4)  # So that the 64th power is an ordinary float.
    terms = []
    for shape, prior in _SHAPE_PRIOR.items():
        constant = math.lgamma(count / shape) + (count - 1) * math.log(shape) - count * math.lgamma(1 / shape)
        terms.append(math.log(prior) + constant - count / shape * np.log(powers.sum(axis=1)))
        if shape < max(_SHAPE_PRIOR):
            powers *= powers
    return np.logaddexp.reduce(terms)
