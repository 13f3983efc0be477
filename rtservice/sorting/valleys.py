"""Clustering by valleys in density, which assumes neither a number of clusters nor their shape.

Points are in noise SDs, so the widths at which a valley can be real are known.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

CLEAR_VALLEY = 3.8
"""A depth, in standard errors, that one cluster hardly ever shows by chance."""
WIDTHS_SD = (1.5, 3.0, 6.0, 12.0)
FLOOR_SHARE = 0.5
"""A valley's floor lies below this share of the lower of its two hills."""
AXES = 4


def deepest_valley(values: NDArray[np.floating]) -> tuple[float, float]:
    """Its depth in standard errors, or 0 if there is none, and its place."""
    return _deepest_valley(np.sort(values).astype(float))


@njit(cache=True, nogil=True)
def _deepest_valley(ordered: np.ndarray) -> tuple[float, float]:
    deepest, place = 0.0, 0.0
    span = ordered[-1] - ordered[0]
    for width in WIDTHS_SD:
        step = max(width / 4, span / 1000)
        counts = np.zeros(int(span / step) + 4)
        for value in ordered:
            for window in range(4):
                counts[int((value - ordered[0]) / step) + window] += 1
        right = counts.copy()
        for at in range(len(counts) - 2, -1, -1):
            right[at] = max(right[at], right[at + 1])
        left = 0.0
        for at, floor in enumerate(counts):
            left = max(left, floor)
            hill = min(left, right[at])
            depth = np.sqrt(2 * hill) - np.sqrt(2 * floor + 0.75)  # the root steadies a count's variance
            if floor < FLOOR_SHARE * hill and depth > deepest:
                last = at
                while counts[last + 1] == floor:
                    last += 1
                deepest, place = depth, ordered[0] + ((at + last) / 2 - 1) * step
    return deepest, place


def principal(points: NDArray[np.float32], axes: int) -> NDArray[np.float64]:
    """Coordinates on the main axes, which a few stray points cannot turn."""
    centred = points - points.mean(axis=0)
    distances = np.linalg.norm(centred, axis=1) + 1e-6
    tamed = centred * np.minimum(1, 2 * np.median(distances) / distances)[:, None]
    return centred @ np.linalg.eigh((tamed.T @ tamed).astype(float))[1][:, : -axes - 1 : -1]


def divide(points: NDArray[np.float32], least: int) -> list[NDArray[np.intp]]:
    """The rows of each cluster, the largest first."""
    clusters, waiting = [], [np.arange(len(points))]
    while waiting:
        rows = waiting.pop()
        beyond = _cut(points[rows]) if len(rows) >= 2 * least else None
        if beyond is None:
            clusters.append(rows)
        else:
            waiting += rows[beyond], rows[~beyond]
    return sorted(clusters, key=len, reverse=True)


def _cut(points: NDArray[np.float32]) -> NDArray[np.bool_] | None:
    """Try each main axis, and the line between the two halves that it leads 2-means to."""
    coordinates = principal(points, AXES)
    best, beyond = CLEAR_VALLEY, None
    for axis in np.eye(AXES):
        for direction in (axis, _two_means(coordinates, axis)):
            values = coordinates @ direction
            depth, place = deepest_valley(values)
            if depth > best:
                best, beyond = depth, values > place
    return beyond


def _two_means(coordinates: NDArray[np.float64], direction: NDArray[np.float64]) -> NDArray[np.float64]:
    values = coordinates @ direction
    cut = np.copysign(1.5 * values.std(), np.sum(values**3))  # a small cluster shows as a long tail
    for _ in range(3):
        beyond = values > cut
        if not 0 < (count := np.count_nonzero(beyond)) < len(values):
            break
        high, low = beyond @ coordinates / count, ~beyond @ coordinates / (len(values) - count)
        direction = (high - low) / np.linalg.norm(high - low)
        values, cut = coordinates @ direction, (high + low) @ direction / 2
    return direction
