"""What the analyst tells the loop about the usual firing in one kind of interval."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class ConfirmedField:
    """A field of a confirmed time cell, in seconds from the interval's start."""

    unit: str
    start_s: float
    end_s: float


@dataclass(frozen=True)
class SequenceModel:
    """Learnt from finished intervals only."""

    interval: str
    trials: int
    duration_s: float
    units: tuple[str, ...]
    rates_hz: NDArray[np.float64]
    """[units, bins] of normalised time, smoothed, and above zero everywhere."""
    fields: tuple[ConfirmedField, ...]
