"""Finds peaks of either sign, labels them, and reports when a wire could not have shown one.

Each sample is judged a fixed time after it arrived, so the cutting of blocks cannot matter. A matched
spike is subtracted from the signal, which uncovers any spike that it overlapped.
"""

from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from rtservice.signal.lanes import LANES, bits_above, load, store
from rtservice.signal.matching import NO_MATCH, between, empty_tables, fill_tables, match, workspace
from rtservice.signal.settings import SpikeSettings
from rtservice.signal.spikes import UNSORTED, Spikes, Unknown, Window, WireModel
from rtservice.signal.wiring import CAUSES, SEEING, Wiring

MOST_ROWS = 128
RECENT_S = 0.05
LOWEST_TRIGGER_SD, TRIGGER_MARGIN_SD = 3.0, 2.0
"""A small unit's spikes are sought from this margin below its peak, but never below the lowest."""
FIRST_LOBE = 0.6
"""A spike's peak is its first lobe of at least this share of its largest: the filter swells the second."""
FORERUNNER = 0.25
"""A bump under this share of what follows within twice the reach is that spike's beginning."""
SHADOW, MATCHED_SHADOW = 0.85, 0.2
"""The share of a spike's height that its tail may have for a millisecond, before it fades."""
_RING = 256
_TRIGGER_UV, _THRESHOLD_UV, _CAUSE = range(3)
_WIRE = np.dtype(
    [("channel", "i8"), ("blind_from", "i8"), ("last_peak", "i8"), ("last_unit", "i8"), ("shadow_uv", "f8")]
)


class Detector:
    def __init__(self, rate_hz: float, wiring: Wiring, settings: SpikeSettings) -> None:
        self._window, self._threshold_sd = Window.at(rate_hz), settings.threshold_sd
        # A narrow band draws the lobes out, and swells late ones.
        slowing = max(1, 0.7 + 900 / settings.high_hz)
        self._lobes = slowing * rate_hz / 1000, FIRST_LOBE / slowing
        columns, most = len(wiring.channel), MOST_ROWS * len(wiring.column)
        self._levels, self._residual = wiring.rows(_CAUSE + 1), wiring.rows(_RING)
        self._recent = wiring.rows(1 << int(RECENT_S * rate_hz).bit_length())
        self._wires = np.zeros(columns, _WIRE)
        self._wires["channel"], self._wires["last_peak"] = wiring.channel, -(2**62)
        self._matchers, self._templates = empty_tables(columns, self._window)
        self._work = workspace()
        self._noise_uv = np.zeros(columns, np.float32)
        self._smallest_uv = np.full(columns, np.inf, np.float32)
        self._found, self._spans = np.empty((4, most), np.int64), np.empty((most, 5), np.int64)
        self._waveforms_uv = np.empty((most, self._window.width), np.float32)
        self._rows_seen = 0
        self.no_spikes = self._spikes(0)
        self.set_noise(self._noise_uv)

    def set_noise(self, noise_uv: NDArray[np.float32]) -> None:
        self._noise_uv = noise_uv
        _set_levels(self._levels, noise_uv, self._smallest_uv, self._threshold_sd)

    def set_model(self, column: int, model: WireModel) -> None:
        fill_tables(self._matchers, self._templates, column, model, self._window)
        peaks_uv = [np.abs(t.waveform_uv).max() for t in model.templates if t.unit != UNSORTED]
        self._smallest_uv[column] = min(peaks_uv, default=np.inf)
        self.set_noise(self._noise_uv)

    def recent_uv(self, column: int) -> NDArray[np.float32]:
        return np.roll(self._recent[:, column], -(self._rows_seen % len(self._recent)))

    def process(
        self,
        signal_uv: NDArray[np.float32],
        blind: NDArray[np.float32],
        rows: int,
        first_sample: int,
        detect: bool,
    ) -> tuple[Spikes, list[Unknown]]:
        spikes, spans = _scan(
            signal_uv, blind, rows, first_sample, detect, self._rows_seen, self._lobes,
            self._recent, self._residual, self._levels, self._wires, self._matchers, self._templates,
            self._work, self._found, self._waveforms_uv, self._spans,
        )  # fmt: skip
        self._rows_seen += rows
        unknown = []
        if spans:
            unknown = [
                Unknown(c, a, b, CAUSES[cause], at) for c, a, b, cause, at in self._spans[:spans].tolist()
            ]
        return self._spikes(spikes) if spikes else self.no_spikes, unknown

    def report_open_spans(self, stop_sample: int, known_at: int) -> list[Unknown]:
        """Report the wires that are still blind, as far as the samples before `stop_sample` have told."""
        wires, stop = self._wires, stop_sample - self._window.after
        columns = np.flatnonzero(
            (self._levels[_CAUSE] > SEEING) & (wires["channel"] >= 0) & (wires["blind_from"] < stop)
        )
        spans = zip(
            *(a[columns].tolist() for a in (wires["channel"], wires["blind_from"], self._levels[_CAUSE])),
            strict=True,
        )
        wires["blind_from"][columns] = stop
        return [
            Unknown(channel, first, stop, CAUSES[int(cause)], known_at) for channel, first, cause in spans
        ]

    def restart(self) -> None:
        self._levels[_CAUSE] = SEEING

    def _spikes(self, count: int) -> Spikes:
        found = self._found[:, :count].copy()
        return Spikes(found[0], found[1], found[2], found[3], self._waveforms_uv[:count].copy())


@njit(cache=True, nogil=True)
def _set_levels(
    levels: np.ndarray, noise_uv: np.ndarray, smallest_uv: np.ndarray, threshold_sd: float
) -> None:
    for column, noise in enumerate(noise_uv):
        trigger = max(smallest_uv[column] - TRIGGER_MARGIN_SD * noise, LOWEST_TRIGGER_SD * noise)
        levels[_THRESHOLD_UV, column] = threshold_sd * noise
        levels[_TRIGGER_UV, column] = min(trigger, threshold_sd * noise)


@njit(cache=True, nogil=True)
def _scan(
    signal_uv: np.ndarray,
    blind: np.ndarray,
    rows: int,
    first_sample: int,
    detect: bool,
    rows_seen: int,
    lobes: tuple[float, float],
    recent: np.ndarray,
    residual: np.ndarray,
    levels: np.ndarray,
    wires: np.ndarray,
    matchers: np.ndarray,
    templates: np.ndarray,
    work: np.ndarray,
    found: np.ndarray,
    waveforms_uv: np.ndarray,
    spans: np.ndarray,
) -> tuple[int, int]:
    spike_count = span_count = 0
    after, reach = matchers[0].after, matchers[0].reach
    for row in range(rows):
        now, peak = first_sample + row, first_sample + row - after
        for at in range(0, len(wires), LANES):
            value = load(signal_uv, row, at)
            store(recent, (rows_seen + row) & (len(recent) - 1), at, value)
            store(residual, now % _RING, at, value)
            cause = load(blind, row, at)
            changed = bits_above(abs(cause - load(levels, _CAUSE, at)), 0)
            height = abs(load(residual, peak % _RING, at))
            high = bits_above(height, load(levels, _TRIGGER_UV, at))
            if not (detect and changed | high):
                continue
            high &= bits_above(height, abs(load(residual, (peak + 1) % _RING, at))) & ~bits_above(
                cause, SEEING
            )
            high &= ~bits_above(abs(load(residual, (peak - 1) % _RING, at)), height)
            for column in range(at, at + LANES):
                wire = wires[column]
                if wire.channel < 0:
                    continue
                if changed >> (column - at) & 1:
                    ended = int(levels[_CAUSE, column])
                    if ended != SEEING and wire.blind_from < peak:
                        for field, number in enumerate((wire.channel, wire.blind_from, peak, ended, now)):
                            spans[span_count, field] = number
                        span_count += 1
                    levels[_CAUSE, column], wire.blind_from = blind[row, column], peak
                if not high >> (column - at) & 1:
                    continue
                candidate = peak
                for _ in range(2):
                    unit = _judge(
                        residual,
                        column,
                        candidate,
                        levels,
                        lobes,
                        wire,
                        matchers[column],
                        templates[column],
                        work,
                    )
                    if unit == NO_MATCH:
                        break
                    _insert(found, waveforms_uv, spike_count, (candidate, now, wire.channel, unit), work[-1])
                    spike_count += 1
                    if unit == UNSORTED:
                        break
                    candidate = _highest(residual, column, peak - reach, peak + 1)[0]
    return spike_count, span_count


@njit(cache=True, nogil=True, inline="always")
def _highest(residual: np.ndarray, column: int, first: int, stop: int) -> tuple[int, float]:
    place, height = first, 0.0
    for sample in range(first, stop):
        if abs(residual[sample % _RING, column]) > height:
            place, height = sample, abs(residual[sample % _RING, column])
    return place, height


@njit(cache=True, nogil=True)
def _judge(
    residual: np.ndarray,
    column: int,
    peak: int,
    levels: np.ndarray,
    lobes: tuple[float, float],
    wire: Any,
    matcher: Any,
    templates: np.ndarray,
    work: np.ndarray,
) -> int:
    """The unit of the spike at this peak, with its waveform in the last row of `work`, or NO_MATCH."""
    millisecond, first_lobe = lobes
    since_ms = abs(peak - wire.last_peak) / millisecond
    close = since_ms < 1
    if close and (wire.last_unit == UNSORTED or since_ms == 0):
        return NO_MATCH
    height = abs(residual[peak % _RING, column])
    clear_uv = height - (wire.shadow_uv * np.exp(min(0, 1 - since_ms)) if since_ms < 10 else 0)
    if clear_uv <= levels[_TRIGGER_UV, column]:
        return NO_MATCH
    largest = _highest(residual, column, peak, peak + matcher.reach + 1)[1]
    following = _highest(residual, column, peak + matcher.reach, peak + 2 * matcher.reach)[1]
    if height < max(first_lobe * largest, FORERUNNER * following):
        return NO_MATCH
    sign = np.sign(residual[peak % _RING, column])
    for sample in range(peak + 1, peak + matcher.reach):  # a shoulder is not its lobe's peak
        if sign * residual[sample % _RING, column] <= 0:
            break
        if sign * residual[sample % _RING, column] > height:
            return NO_MATCH

    first, width = peak - matcher.before, matcher.before + matcher.after + 1
    for offset in range(width):
        work[-1, offset] = residual[(first + offset) % _RING, column]
    index, lag, scale, _ = match(work, matcher, templates) if matcher.count else (NO_MATCH, 0.0, 0.0, False)
    unit = UNSORTED if index == NO_MATCH else templates[index].unit
    if unit == UNSORTED:
        if close or clear_uv <= levels[_THRESHOLD_UV, column]:
            return NO_MATCH
        wire.shadow_uv = SHADOW * max(largest, following)
    elif close and unit == wire.last_unit:
        return NO_MATCH
    else:
        wire.shadow_uv = MATCHED_SHADOW * largest
        for offset in range(matcher.before - matcher.lead - matcher.reach, width):
            explained_uv = scale * between(templates[index].waveform_uv, width, offset - lag)
            residual[(first + offset) % _RING, column] -= explained_uv
    wire.last_peak, wire.last_unit = peak, unit
    return unit


@njit(cache=True, nogil=True)
def _insert(
    found: np.ndarray,
    waveforms_uv: np.ndarray,
    count: int,
    spike: tuple[int, int, int, int],
    waveform_uv: np.ndarray,
) -> None:
    """Add a spike of (sample, known_at, channel, unit), keeping the order that `Spikes` promises."""
    place = count
    while place and (found[1, place - 1], found[2, place - 1], found[0, place - 1]) > (
        spike[1],
        spike[2],
        spike[0],
    ):
        for field in range(4):
            found[field, place] = found[field, place - 1]
        for offset in range(waveforms_uv.shape[1]):
            waveforms_uv[place, offset] = waveforms_uv[place - 1, offset]
        place -= 1
    for field in range(4):
        found[field, place] = spike[field]
    for offset in range(waveforms_uv.shape[1]):
        waveforms_uv[place, offset] = waveform_uv[offset]
