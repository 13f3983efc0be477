"""Causal detection of interictal discharges, and of sustained epileptiform activity, bundle by bundle."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from numba import njit

from rtservice.signal.field_potential import Field, FieldFilter

DELAY_S = 0.015
"""A discharge is reported at most this long after the peak of its spike, and mostly before it."""
LEARNING_S = 2.0
"""A wire is judged once it has shown this much signal."""
BASELINE_S = 60.0
SMOOTHING_S, SLOPE_S, LEVEL_S, BUSY_S = 0.003, 0.012, 1.0, 0.5
SLOPE_SDS, LEVEL_SDS = 6.5, 6.5
LEAST_SLOPE_SD_UV, LEAST_LEVEL_SD_UV = 5.0, 20.0
"""On a quiet wire, less than this would make a large unit's spikes look like discharges."""
BUSY_RATIO = 3.5
LEARNT_SDS = 2.5
"""The baseline takes no value as larger than this, so that a seizure raises it only slowly."""
FLAT_UV = 1e-3
QUORUM = 2
LONGEST_PAUSE_S, SUSTAINED_S = 0.75, 3.0
REPORT_S = 0.01

_MEAN_PER_SD = math.sqrt(2 / math.pi)
_LAST, _ONCE, _TWICE, _SLOW, _MEAN, _BUSY, _USUAL_SLOPE, _USUAL_LEVEL, _SEEN, _ROWS = range(10)


@dataclass(frozen=True)
class Discharge:
    """Repeated about every REPORT_S while the signal stays abnormal."""

    known_at: int
    bundle: str
    sustained: bool
    """Its bundle has had no pause longer than LONGEST_PAUSE_S for SUSTAINED_S."""


class DischargeDetector:
    """A wire is abnormal when its slope or level is far out, its slope stays high, or it meets the rail.

    It takes two wires of a bundle to make a discharge, or one of the `decisive` wires.
    """

    def __init__(
        self, field_filter: FieldFilter, bundles: Sequence[str], decisive: Collection[int] = ()
    ) -> None:
        self._decimation, self._rate_hz = field_filter.decimation, field_filter.rate_hz
        names, self._bundle_of, sizes = np.unique(bundles, return_inverse=True, return_counts=True)
        self._names = names.tolist()
        self._votes = np.where(sizes[self._bundle_of] < QUORUM, QUORUM, 1)
        self._votes[list(decisive)] = QUORUM
        steps = [
            1 - math.exp(-1 / (self._rate_hz * span_s)) for span_s in (SMOOTHING_S, SLOPE_S, LEVEL_S, BUSY_S)
        ]
        self._constants = np.array(
            [*steps, LEARNING_S * self._rate_hz, BASELINE_S * self._rate_hz], np.float32
        )
        self._state = np.zeros((_ROWS, len(bundles)), np.float32)
        self._abnormal = np.zeros((1, len(bundles)), np.float32)
        self._next_tick = -1
        self._runs_s = dict.fromkeys(range(len(names)), (-math.inf, -math.inf))

    def process(self, field: Field) -> list[Discharge]:
        microvolts = field.microvolts if field.microvolts.flags.writeable else field.microvolts.copy()
        if field.first_tick != self._next_tick:
            self._state[_LAST] = np.nan
        ticks = len(microvolts)
        self._next_tick = field.first_tick + ticks
        if ticks > len(self._abnormal):
            self._abnormal = np.zeros_like(microvolts)
        if not _mark_abnormal(microvolts, self._constants, self._state, self._abnormal):
            return []
        found = []
        for row in np.flatnonzero(self._abnormal[:ticks].any(axis=1)).tolist():
            votes = np.bincount(self._bundle_of, self._votes * self._abnormal[row])
            found += self._report(field.first_tick + row, np.flatnonzero(votes >= QUORUM).tolist())
        return found

    def _report(self, tick: int, bundles: list[int]) -> list[Discharge]:
        now_s, found = tick / self._rate_hz, []
        for bundle in bundles:
            start_s, last_s = self._runs_s[bundle]
            if now_s - last_s >= REPORT_S:
                start_s = start_s if now_s - last_s <= LONGEST_PAUSE_S else now_s
                self._runs_s[bundle] = start_s, now_s
                known_at = (tick + 1) * self._decimation - 1
                found.append(Discharge(known_at, self._names[bundle], now_s - start_s >= SUSTAINED_S))
        return found


@njit(cache=True, nogil=True, error_model="numpy")
def _mark_abnormal(
    microvolts: np.ndarray, constants: np.ndarray, state: np.ndarray, abnormal: np.ndarray
) -> int:
    smoothing, slowing, averaging, busying, learning_ticks, baseline_ticks = constants
    real, marks = np.float32, 0
    for tick in range(len(microvolts)):
        for wire in range(microvolts.shape[1]):
            value, last, seen = microvolts[tick, wire], state[_LAST, wire], state[_SEEN, wire]
            known, was_known = value == value, last == last
            # After a hole the filters start from the signal, so that its change over the hole is no slope.
            once = _follow(state[_ONCE, wire], value, smoothing) if was_known else value
            twice = _follow(state[_TWICE, wire], once, smoothing) if was_known else value
            slow = _follow(state[_SLOW, wire], twice, slowing) if was_known else value
            mean = state[_MEAN, wire] if seen > 0 else twice
            slope, level = abs(twice - slow), abs(twice - mean)
            slope_sd = max(state[_USUAL_SLOPE, wire] * real(1 / _MEAN_PER_SD), real(LEAST_SLOPE_SD_UV))
            level_sd = max(state[_USUAL_LEVEL, wire] * real(1 / _MEAN_PER_SD), real(LEAST_LEVEL_SD_UV))
            busy = _follow(state[_BUSY, wire], min(slope, real(SLOPE_SDS) * slope_sd), busying)
            ready = seen >= learning_ticks
            far_out = (slope > real(SLOPE_SDS) * slope_sd) | (level > real(LEVEL_SDS) * level_sd)
            stays_high = busy > real(BUSY_RATIO * _MEAN_PER_SD) * slope_sd
            mark = ready & ((far_out | stays_high) if known else was_known)
            abnormal[tick, wire] = mark
            marks += mark

            learns = abs(value - last) > real(FLAT_UV)
            slope = min(slope, real(LEARNT_SDS) * slope_sd) if ready else slope
            level = min(level, real(LEARNT_SDS) * level_sd) if ready else level
            seen = min(seen + real(learns), baseline_ticks)
            step = real(1) / seen if learns else real(0)
            state[_LAST, wire], state[_ONCE, wire], state[_TWICE, wire] = value, once, twice
            state[_SLOW, wire], state[_SEEN, wire] = slow, seen
            if known:
                state[_MEAN, wire], state[_BUSY, wire] = _follow(mean, twice, max(averaging, step)), busy
                state[_USUAL_SLOPE, wire] = _follow(state[_USUAL_SLOPE, wire], slope, step)
                state[_USUAL_LEVEL, wire] = _follow(state[_USUAL_LEVEL, wire], level, step)
    return marks


@njit(cache=True, nogil=True, inline="always")
def _follow(average: np.float32, value: np.float32, step: np.float32) -> np.float32:
    """One step of a running average, which lands on a steady value and so never turns denormal."""
    distance = value - average
    return average + step * distance if abs(distance) > np.float32(1e-9) else value
