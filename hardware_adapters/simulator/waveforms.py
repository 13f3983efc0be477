"""Extracellular spike shapes: a main peak, a smaller lobe before it and a slower rebound after it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

BEFORE_MS, AFTER_MS = 0.8, 2.4


@dataclass(frozen=True)
class Shape:
    rise_ms: float
    fall_ms: float
    lead: float
    """The lobe before the peak, as a share of the peak."""
    rebound: float
    rebound_ms: float
    """From the peak to the top of the rebound."""

    @classmethod
    def draw(cls, rng: np.random.Generator) -> "Shape":
        """One in four is narrow, like an interneuron's."""
        narrow = rng.random() < 0.25
        rise_ms = rng.uniform(0.07, 0.1) if narrow else rng.uniform(0.08, 0.14)
        return cls(
            rise_ms=rise_ms,
            fall_ms=rise_ms * rng.uniform(1, 1.2 if narrow else 1.9),
            lead=rng.uniform(0, 0.25),
            rebound=rng.uniform(0.35, 0.55) if narrow else rng.uniform(0.15, 0.45),
            rebound_ms=rng.uniform(0.25, 0.4) if narrow else rng.uniform(0.5, 0.95),
        )

    def at(self, ms: NDArray[np.float64]) -> NDArray[np.float64]:
        """1 at the peak, which is at 0 ms, and 0 at both ends."""
        peak = np.exp(-0.5 * (ms / np.where(ms < 0, self.rise_ms, self.fall_ms)) ** 2)
        # Both lobes leave the peak with no height and no slope, so they do not move it.
        before = np.maximum(-ms, 0) / (2.8 * self.rise_ms)
        after = np.maximum(ms, 0) / self.rebound_ms
        lead = self.lead * (before * np.exp(1 - before)) ** 6
        rebound = self.rebound * (after * np.exp(1 - after)) ** 3
        taper = np.clip(np.minimum((ms + BEFORE_MS) / 0.2, (AFTER_MS - ms) / 0.6), 0, 1)
        return (peak - lead - rebound) * taper


def window_ms(rate_hz: float) -> NDArray[np.float64]:
    """The moments, from the peak, of the samples that a spike touches."""
    per_ms = rate_hz / 1000
    return np.arange(-round(BEFORE_MS * per_ms), round(AFTER_MS * per_ms)) / per_ms
