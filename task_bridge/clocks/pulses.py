"""The task's clock against the amplifier's, from sync pulses that both have timed."""

from collections import deque

import numpy as np

from task_bridge.clocks.line import Line, Times, fit_line

FEWEST_PAIRS = 8
WINDOW_PULSES = 900

_CLUSTER_S = 0.030
_MIN_GATE_S, _MAX_GATE_S = 0.001, 0.025
_BOUNCE_S = 0.002
_MIN_SPACING_S = 0.05
_NEAR_HINT_S = 0.25
_RECENT_PULSES, _LOCK_PULSES = 12, 24
_KNOWN_JITTER_PAIRS = 30
_MIN_STEP_S = 0.001


def find_offset(markers_s: Times, pulses_s: Times, near_s: float | None = None) -> float | None:
    """The one shift that lays most markers on pulses, if it clearly beats every other."""
    shifts = (pulses_s - markers_s[:, None]).ravel()
    shifts = np.sort(shifts if near_s is None else shifts[np.abs(shifts - near_s) < _NEAR_HINT_S])
    votes = np.searchsorted(shifts, shifts + _CLUSTER_S) - np.arange(len(shifts))
    if votes.max(initial=0) < max(FEWEST_PAIRS, len(markers_s) / 3):
        return None
    best = int(votes.argmax())
    rival = votes[np.abs(shifts - shifts[best]) > 2 * _CLUSTER_S].max(initial=0)
    return float(np.median(shifts[best : best + votes[best]])) if votes[best] >= 2 * rival else None


def pair_up(markers_s: Times, pulses_s: Times, line: Line) -> tuple[Times, Times, float]:
    """The markers whose pulse is where the line says, their offsets, and the jitter of those."""
    expected = markers_s + line.offset_at(markers_s)
    first = np.searchsorted(pulses_s, expected - _MAX_GATE_S)
    alone = np.searchsorted(pulses_s, expected + _MAX_GATE_S) == first + 1
    times, found = markers_s[alone], pulses_s[first[alone]]
    if not len(times):
        return times, found, 0.0
    residuals = found - expected[alone]
    deviations = np.abs(residuals - np.median(residuals))
    jitter_s = 1.4826 * float(np.median(deviations))
    # A few pairs can make the jitter look much smaller than it is.
    kept = deviations <= max(jitter_s * (4.5 + 40 / len(times)), _MIN_GATE_S)
    return times[kept], (found - times)[kept], jitter_s


class PulseClock:
    """A running fit. Either train may lack pulses or have spurious ones, and either may arrive first."""

    def __init__(self) -> None:
        self.line: Line | None = None
        self.steps = 0
        self.last_pair_s = -np.inf
        """The task's time of the newest marker that found its pulse."""
        self._markers: deque[float] = deque(maxlen=WINDOW_PULSES)
        self._pulses: deque[float] = deque(maxlen=4 * WINDOW_PULSES)
        self._smallest_step_s = _MAX_GATE_S
        self._unfitted = 0

    def add_pulse(self, signal_time_s: float) -> None:
        """An edge just after another is the line bouncing."""
        if not self._pulses or signal_time_s - self._pulses[-1] > _BOUNCE_S:
            self._pulses.append(signal_time_s)

    def add_marker(self, time_s: float, hint: Line | None = None) -> None:
        """The hint is a rough line from elsewhere. It narrows the search and tells the drift."""
        if self._markers and time_s < self._markers[-1] - _NEAR_HINT_S:
            self.steps += self.line is not None
            self.forget()
        if self._markers and time_s - self._markers[-1] < _MIN_SPACING_S:
            return
        self._markers.append(time_s)
        markers, pulses = np.array(self._markers), np.array(self._pulses)
        if self.line is not None and self._has_stepped(self.line, markers[-_RECENT_PULSES:], pulses):
            self.steps += 1
            self.forget(keep=FEWEST_PAIRS // 2)
        elif (line := self.line or self._first_line(markers[-_LOCK_PULSES:], pulses, hint)) is not None:
            self._refit(line, markers, pulses, hint)

    def forget(self, keep: int = 0) -> None:
        """Start again, because one of the clocks has jumped."""
        self.line, self.last_pair_s = None, -np.inf
        while len(self._markers) > keep:
            self._markers.popleft()

    def _first_line(self, markers: Times, pulses: Times, hint: Line | None) -> Line | None:
        now_s = float(markers[-1])
        near_s = None if hint is None else float(hint.offset_at(now_s))
        offset_s = find_offset(markers, pulses[-4 * _LOCK_PULSES :], near_s)
        return None if offset_s is None else Line(now_s, offset_s, 0, 0, 0)

    def _has_stepped(self, line: Line, markers: Times, pulses: Times) -> bool:
        on_line = markers + line.offset_at(markers)
        shift_s = find_offset(on_line, pulses[-4 * _RECENT_PULSES :])
        return shift_s is not None and abs(shift_s) > self._smallest_step_s + 3 * line.error_at(markers[-1])

    def _refit(self, line: Line, markers: Times, pulses: Times, hint: Line | None) -> None:
        times, offsets, jitter_s = pair_up(markers, pulses, line)
        if len(times) < FEWEST_PAIRS:
            return
        self.last_pair_s = times[-1]
        known = len(times) >= _KNOWN_JITTER_PAIRS
        self._smallest_step_s = max(2.5 * jitter_s, _MIN_STEP_S) if known else _MAX_GATE_S
        self._unfitted += 1
        if self.line is None or self._unfitted >= len(times) / 100:
            self.line, self._unfitted = fit_line(times, offsets, hint), 0
