"""Causal detection of interictal discharges, and of sustained epileptiform activity, bundle by bundle."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import njit

from rtservice.signal.field_potential import Field, FieldFilter
from rtservice.signal.lanes import LANES, bits_above, if_above, load, store

DELAY_S = 0.015
"""A discharge is reported at most this long after the peak of its spike, and mostly before it."""
LEARNING_S = 2.0
"""A wire is judged once it has shown this much signal."""
BASELINE_S = 60.0
SMOOTHING_S, SLOPE_S, LEVEL_S, BUSY_S = 0.003, 0.012, 1.0, 0.5
SLOPE_SDS, LEVEL_SDS = 6.0, 5.0
LEAST_SLOPE_SD_UV, LEAST_LEVEL_SD_UV = 5.0, 20.0
"""On a quiet wire, less than this would make a large unit's spikes look like discharges."""
BUSY_RATIO = 3.5
LEARNT_SDS = 2.5
"""The baseline takes no value as larger than this, so that a seizure raises it only slowly."""
WARY_RATIO, WARY_PACE = 2.0, 0.2
"""It learns at this pace while the slope stays above this many times the usual."""
FLAT_UV = 1e-3
QUORUM = 2
LONGEST_PAUSE_S, SUSTAINED_S = 0.75, 3.0
REPORT_S = 0.01

_MEAN_PER_SD = math.sqrt(2 / math.pi)
_VALUE, _LAST, _ONCE, _TWICE, _SLOW, _MEAN, _BUSY, _USUAL_SLOPE, _USUAL_LEVEL, _SEEN, _ROWS = range(11)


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
        self._state = np.zeros((_ROWS, LANES * math.ceil(len(bundles) / LANES)), np.float32)
        self._abnormal = np.zeros_like(self._state[:1])
        self._next_tick = -1
        self._runs_s = dict.fromkeys(range(len(names)), (-math.inf, -math.inf))

    def note_gap(self) -> None:
        """Tell it of a gap too short to skip a tick, whose unknown ticks would look like the rail."""
        self._next_tick = -1

    def process(self, field: Field) -> list[Discharge]:
        microvolts = field.microvolts if field.microvolts.flags.writeable else field.microvolts.copy()
        if field.first_tick != self._next_tick:
            self._state[_LAST] = np.nan
        ticks = len(microvolts)
        self._next_tick = field.first_tick + ticks
        if ticks > len(self._abnormal):
            self._abnormal = np.zeros((ticks, self._state.shape[1]), np.float32)
        if not _mark_abnormal(microvolts, self._constants, self._state, self._abnormal):
            return []
        found = []
        for row in np.flatnonzero(self._abnormal[:ticks].any(axis=1)).tolist():
            votes = np.bincount(self._bundle_of, self._votes * self._abnormal[row, : len(self._votes)])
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


@njit(cache=True, nogil=True)
def _mark_abnormal(
    microvolts: np.ndarray, constants: np.ndarray, state: np.ndarray, abnormal: np.ndarray
) -> bool:
    """Write 1 or 0 for each tick and wire, and tell whether there was a 1."""
    steps, marks = (constants[0], constants[1], constants[2], constants[3], constants[4], constants[5]), 0
    for tick in range(len(microvolts)):
        for wire in range(microvolts.shape[1]):
            state[_VALUE, wire] = microvolts[tick, wire]
        for wire in range(0, state.shape[1], LANES):
            mark = _judge(state, wire, steps)
            store(abnormal, tick, wire, mark)
            marks |= bits_above(mark, 0.0)
    return marks != 0


@njit(cache=True, nogil=True, inline="always")
def _judge(state: np.ndarray, wire: int, constants: tuple[float, ...]) -> Any:
    smoothing, slowing, averaging, busying, learning_ticks, baseline_ticks = constants
    value, last, seen = load(state, _VALUE, wire), load(state, _LAST, wire), load(state, _SEEN, wire)
    # After a hole the filters start from the signal, so that its change over the hole is no slope.
    once = _if_known(last, _follow(load(state, _ONCE, wire), value, smoothing), value)
    twice = _if_known(last, _follow(load(state, _TWICE, wire), once, smoothing), value)
    slow = _if_known(last, _follow(load(state, _SLOW, wire), twice, slowing), value)
    for row, latest in ((_LAST, value), (_ONCE, once), (_TWICE, twice), (_SLOW, slow)):
        store(state, row, wire, latest)

    mean = if_above(seen, 0.0, load(state, _MEAN, wire), twice)
    slope, level = abs(twice - slow), abs(twice - mean)
    slope_sd = max(load(state, _USUAL_SLOPE, wire) * (1 / _MEAN_PER_SD), LEAST_SLOPE_SD_UV)
    level_sd = max(load(state, _USUAL_LEVEL, wire) * (1 / _MEAN_PER_SD), LEAST_LEVEL_SD_UV)
    busy = _follow(load(state, _BUSY, wire), min(slope, SLOPE_SDS * slope_sd), busying)
    far_out = max(slope - SLOPE_SDS * slope_sd, level - LEVEL_SDS * level_sd)
    excess = _if_known(
        value, max(far_out, busy - BUSY_RATIO * _MEAN_PER_SD * slope_sd), _if_known(last, 1.0, 0.0)
    )
    mark = if_above(seen, learning_ticks, if_above(excess, 0.0, 1.0, 0.0), 0.0)

    slope = if_above(seen, learning_ticks, min(slope, LEARNT_SDS * slope_sd), slope)
    level = if_above(seen, learning_ticks, min(level, LEARNT_SDS * level_sd), level)
    learns = if_above(abs(value - last), FLAT_UV, 1.0, 0.0)
    seen = min(seen + learns, baseline_ticks)
    wary = if_above(
        seen, learning_ticks, if_above(busy, WARY_RATIO * _MEAN_PER_SD * slope_sd, WARY_PACE, 1.0), 1.0
    )
    step = learns * wary / max(seen, 1.0)
    for row, learnt in (
        (_SEEN, seen),
        (_BUSY, busy),
        (_MEAN, _follow(mean, twice, max(step, averaging))),
        (_USUAL_SLOPE, _follow(load(state, _USUAL_SLOPE, wire), slope, step)),
        (_USUAL_LEVEL, _follow(load(state, _USUAL_LEVEL, wire), level, step)),
    ):
        store(state, row, wire, _if_known(value, learnt, load(state, row, wire)))
    return mark


@njit(cache=True, nogil=True, inline="always")
def _if_known(value: Any, then: Any, otherwise: Any) -> Any:
    return if_above(value, -math.inf, then, otherwise)


@njit(cache=True, nogil=True, inline="always")
def _follow(average: Any, value: Any, step: Any) -> Any:
    """One step of a running average, which lands on a steady value and so never turns denormal."""
    distance = value - average
    return if_above(abs(distance), 1e-9, average + step * distance, value)
