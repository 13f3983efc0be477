"""A wire's waveforms as points in a space where its noise is the same in every direction."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numba import njit
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from rtservice.signal.matching import between, empty_tables, fill_tables, match, workspace
from rtservice.signal.spikes import Template, Window, WireModel

Waveforms = NDArray[np.float32]
NOISE_FLOOR = 0.02
"""Of the noise's power: added at every frequency, so that whitening does not blow up the empty ones."""
MATCHES = np.dtype([("index", "i8"), ("lag", "f8"), ("scale", "f8"), ("overlapped", "?")], align=True)


@dataclass(frozen=True)
class Space:
    window: Window
    noise_uv: float
    whitening: tuple[float, ...]
    noise_energy: float
    """What noise alone gives a point's squared length."""

    @classmethod
    def fitted(cls, waveforms_uv: Waveforms, window: Window) -> "Space":
        """Fit an autoregressive model to the quiet signal that leads up to each spike."""
        quiet = waveforms_uv[-400:, : window.before - window.lead * 5 // 4].astype(float)
        power = np.mean(quiet**2, axis=1)
        quiet = quiet[power <= 4 * np.median(power)]
        lagged = sliding_window_view(quiet, window.taps, axis=1).reshape(-1, window.taps)
        covariance = lagged.T @ lagged / len(lagged)
        covariance = (covariance + covariance[::-1, ::-1]) / 2
        variance = max(float(np.mean(quiet**2)), 1e-6)
        taps = np.linalg.inv(covariance + NOISE_FLOOR * variance * np.eye(window.taps))[0]
        taps /= np.sqrt(taps[0])
        return cls(
            window, variance**0.5, tuple(taps.tolist()), float(window.length * taps @ covariance @ taps)
        )

    @cached_property
    def _projection(self) -> NDArray[np.float32]:
        window = self.window
        matrix = np.zeros((window.width, window.length), np.float32)
        steps = np.arange(window.length)
        rows = window.before - window.lead + steps - np.arange(window.taps)[:, None]
        matrix[rows, steps] = np.array(self.whitening)[:, None]
        return matrix

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_projection"}

    def points(self, waveforms_uv: Waveforms) -> NDArray[np.float32]:
        return waveforms_uv @ self._projection

    def match(self, waveforms_uv: Waveforms, templates: Sequence[Template]) -> np.ndarray:
        """As the loop would, into rows of MATCHES."""
        matchers, tables = empty_tables(1, self.window)
        fill_tables(matchers, tables, 0, WireModel(0, tuple(templates), self.whitening), self.window)
        matches = np.empty(len(waveforms_uv), MATCHES)
        _match_all(np.ascontiguousarray(waveforms_uv), matchers, tables, workspace(), matches)
        return matches

    def fit(self, waveforms_uv: Waveforms, shape_uv: Waveforms) -> np.ndarray:
        """The lag and scale of one shape in each waveform, however poorly it fits."""
        return self.match(waveforms_uv, [Template(1, shape_uv, 1.0, 1e3, -np.inf, np.inf, np.inf)])

    def peak_lags(self, waveforms_uv: Waveforms) -> NDArray[np.float64]:
        """Where the peak lies between samples."""
        left, peak, right = waveforms_uv[:, self.window.before - 1 : self.window.before + 2].T.astype(float)
        bend = 2 * peak - left - right
        return np.clip(
            np.divide(right - left, 2 * bend, out=np.zeros_like(bend), where=bend * peak > 0), -1, 1
        )


@njit(cache=True, nogil=True)
def _match_all(
    waveforms_uv: np.ndarray, matchers: np.ndarray, tables: np.ndarray, work: np.ndarray, matches: np.ndarray
) -> None:
    for row in range(len(matches)):
        for offset in range(waveforms_uv.shape[1]):
            work[-1, offset] = waveforms_uv[row, offset]
        found = matches[row]
        found["index"], found["lag"], found["scale"], found["overlapped"] = match(
            work, matchers[0], tables[0]
        )


def shifted(waveforms_uv: Waveforms, lags: NDArray[np.float64]) -> Waveforms:
    """Each waveform moved earlier by its lag."""
    moved = np.empty(waveforms_uv.shape, np.float32)
    _shift(np.ascontiguousarray(waveforms_uv), np.ascontiguousarray(lags, float), moved)
    return moved


@njit(cache=True, nogil=True)
def _shift(waveforms_uv: np.ndarray, lags: np.ndarray, moved: np.ndarray) -> None:
    width = waveforms_uv.shape[1]
    for row, lag in enumerate(lags):
        waveform_uv = waveforms_uv[row]
        for offset in range(width):
            moved[row, offset] = between(waveform_uv, width, offset + lag)
