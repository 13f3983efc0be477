"""This machine's clock against the amplifier's, from the moments at which blocks arrive."""

from collections import deque

import numpy as np

from task_bridge.clocks.line import Line

_BIN_S = 0.5
_WINDOW_BINS = 1800
_SETTLED_BINS = 8
_MAX_DRIFT = 2e-3
_WANDER = 0.5e-6
# A large step is believed soon. A small one must outlast a busy spell of the machine.
_LARGE_STEP_S, _LARGE_STEP_BINS = 0.020, 3
_SMALL_STEP_S, _SMALL_STEP_BINS = 0.003, 20

Point = tuple[float, float]


class ArrivalClock:
    """A block can be late but never early, so the line rests on the promptest ones.

    The delay that even those have cannot be seen, and is not part of the error.
    """

    def __init__(self) -> None:
        self.line: Line | None = None
        self.steps = 0
        self._points: deque[Point] = deque(maxlen=_WINDOW_BINS)
        self._suspects: deque[Point] = deque(maxlen=_SMALL_STEP_BINS)
        self._promptest: Point | None = None
        self._bin_end_s = 0.0
        self._unfitted = 0

    def add(self, signal_time_s: float, arrival_s: float) -> None:
        point = (arrival_s, signal_time_s - arrival_s)
        if self._promptest is not None and arrival_s >= self._bin_end_s:
            self._take(self._promptest)
            self._promptest = None
        if self._promptest is None:
            self._promptest, self._bin_end_s = point, arrival_s + _BIN_S
        elif point[1] > self._promptest[1]:
            self._promptest = point
        if len(self._points) < _SETTLED_BINS and (self.line is None or self._lateness(point) < 0):
            self.line = _fit([*self._points, point])

    def _lateness(self, point: Point) -> float:
        assert self.line is not None
        return float(self.line.offset_at(point[0])) - point[1]

    def _take(self, point: Point) -> None:
        assert self.line is not None
        if abs(self._lateness(point)) <= _SMALL_STEP_S + 5 * self.line.error_at(point[0]):
            self._suspects.clear()
            self._points.append(point)
        else:
            self._suspects.append(point)
            if not (after_step := self._points_after_step()):
                return
            self.steps += len(self._points) >= _SETTLED_BINS
            self._points = deque(after_step, maxlen=_WINDOW_BINS)
            self._suspects.clear()
        self._unfitted += 1
        if self._unfitted >= len(self._points) / 100:
            self.line, self._unfitted = _fit(list(self._points)), 0

    def _points_after_step(self) -> list[Point]:
        for size_s, bins in ((_LARGE_STEP_S, _LARGE_STEP_BINS), (_SMALL_STEP_S, _SMALL_STEP_BINS)):
            points = list(self._suspects)[-bins:]
            lateness = np.array([self._lateness(point) for point in points])
            early = bool((lateness < 0).all()) and len(points) == _LARGE_STEP_BINS
            # A backlog grows or drains, where a step stays as it is.
            steady = len(points) == bins and lateness.min() > size_s and np.ptp(lateness) < size_s / 2
            if early or steady:
                return points
        return []


def _fit(points: list[Point]) -> Line:
    """The line above all points that is nearest to them on average: an edge of their convex hull."""
    times, offsets = np.array(points).T
    origin_s, span_s = float(times.mean()), float(np.ptp(times))
    drift = 0.0
    if len(points) >= _SETTLED_BINS:
        hull_times, hull_offsets = np.array(_upper_hull(sorted(points))).T
        edge = np.searchsorted(hull_times, origin_s) - 1
        slope = np.diff(hull_offsets)[edge] / np.diff(hull_times)[edge]
        drift = float(np.clip(slope, -_MAX_DRIFT, _MAX_DRIFT))
    levelled = offsets - drift * (times - origin_s)
    error_s = min(float(levelled.max() - np.median(levelled)), _SMALL_STEP_S)
    drift_error = 2 * error_s / span_s + _WANDER if len(points) >= _SETTLED_BINS else 100e-6
    return Line(origin_s, float(levelled.max()), drift, error_s, drift_error)


def _upper_hull(points: list[Point]) -> list[Point]:
    hull: list[Point] = []
    for x, y in points:
        while len(hull) > 1:
            (x0, y0), (x1, y1) = hull[-2:]
            if (y1 - y0) * (x - x0) > (y - y0) * (x1 - x0):
                break
            hull.pop()
        hull.append((x, y))
    return hull
