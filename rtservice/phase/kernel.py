"""The tracker's arithmetic."""

import math

import numpy as np
from numba import njit

from rtservice.phase.model import LANES, LONGEST_FILTER_ROWS

ROWS = LONGEST_FILTER_ROWS
FILTERS = 2 * ROWS
"""A channel's buffer holds its ring of rows twice, so that any window is contiguous, then its filters."""
REAL, IMAG, PREDICTOR, BUFFER_LENGTH = (FILTERS + part * ROWS for part in range(4))
NOISE_SHARE = 0.5
"""How much of the forecast's error is taken to scale with the recent innovations."""

STATE = np.dtype(
    [(name, np.int64) for name in ("channel", "length", "order", "head", "filled", "longest_fill")]
    + [(name, np.float64) for name in ("sum", "innovation", "error_real", "error_imag", "error_cross")]
    # noise: recent innovations against the usual. doubt: the variance that filled rows add to the forecast.
    + [(name, np.float64) for name in ("noise", "noise_step", "doubt", "doubt_step", "doubt_kept")]
)


@njit(cache=True, nogil=True)
def track(
    microvolts: np.ndarray,
    expected_tick: int,
    first_tick: int,
    hop: int,
    states: np.ndarray,
    buffers: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill `out` [phase | confidence | amplitude, rows, tracked] for each row that these ticks complete."""
    offset = first_tick % hop
    if first_tick == expected_tick and offset + len(microvolts) < hop:
        for tick in range(len(microvolts)):
            for column in range(len(states)):
                states[column].sum += microvolts[tick, states[column].channel]
        return
    lanes = np.empty(LANES, np.float32)
    for column in range(len(states)):
        state, buffer = states[column], buffers[column]
        if first_tick != expected_tick:
            for _ in range(min(first_tick // hop - expected_tick // hop, state.longest_fill + 1)):
                _add_row(state, buffer, np.nan, lanes)
            state.sum = np.nan if offset else 0.0
        row, ticks = 0, offset
        for tick in range(len(microvolts)):
            state.sum += microvolts[tick, state.channel]
            ticks += 1
            if ticks == hop:
                _add_row(state, buffer, state.sum / hop, lanes)
                out[0, row, column], out[1, row, column], out[2, row, column] = _estimate(
                    state, buffer, lanes
                )
                state.sum, row, ticks = 0.0, row + 1, 0


@njit(cache=True, nogil=True, inline="always")
def _weigh(buffer: np.ndarray, head: int, weights: int, length: int, lanes: np.ndarray) -> float:
    """The latest rows times a filter. The order of the sum is spelt out, so that all processors agree."""
    rows = head + ROWS + 1 - length
    for lane in range(LANES):
        lanes[lane] = 0
    for start in range(0, length, LANES):
        for lane in range(LANES):
            lanes[lane] += buffer[np.uint64(weights + start + lane)] * buffer[np.uint64(rows + start + lane)]
    total = 0.0
    for lane in range(LANES):
        total += lanes[lane]
    return total


@njit(cache=True, nogil=True, inline="always")
def _add_row(state: np.record, buffer: np.ndarray, value: float, lanes: np.ndarray) -> None:
    forecast = (
        _weigh(buffer, state.head, PREDICTOR, state.order, lanes) if state.order else buffer[state.head]
    )
    if math.isnan(value):
        if state.filled > state.longest_fill:
            return
        value = forecast
        state.filled += 1
        state.doubt += state.doubt_step
    elif state.filled > state.longest_fill:
        buffer[:FILTERS] = value
        state.filled = 0
    elif state.filled:
        # Tilt the filled rows to meet the signal: a step would look like a large innovation.
        for back in range(state.filled):
            index = (state.head - back) % ROWS
            buffer[index] += (value - forecast) * (state.filled - back) / (state.filled + 1)
            buffer[index + ROWS] = buffer[index]
        state.filled = 0
    elif state.order:
        state.noise += state.noise_step * ((value - forecast) ** 2 / state.innovation + 1e-9 - state.noise)
        state.doubt = state.doubt * state.doubt_kept if state.doubt > 1e-9 else 0.0
    state.head = (state.head + 1) % ROWS
    buffer[state.head] = buffer[state.head + ROWS] = value


@njit(cache=True, nogil=True, inline="always")
def _estimate(state: np.record, buffer: np.ndarray, lanes: np.ndarray) -> tuple[float, float, float]:
    if not state.length or state.filled > state.longest_fill:
        return np.nan, 0.0, np.nan
    real = _weigh(buffer, state.head, REAL, state.length, lanes)
    imag = _weigh(buffer, state.head, IMAG, state.length, lanes)
    power = real * real + imag * imag + 1e-12
    # Only the error across the estimate's direction turns its phase.
    across = (
        imag * imag * state.error_real + real * real * state.error_imag - 2 * real * imag * state.error_cross
    )
    variance = across / power * (1 + NOISE_SHARE * (state.noise - 1)) + state.doubt + 1e-6
    ratio = power / variance
    return math.atan2(imag, real), math.sqrt(ratio / (ratio + 1 + 1.55 / (1 + ratio / 3))), math.sqrt(power)
