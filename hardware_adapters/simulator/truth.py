"""What was really in the signal. It is for scoring, and never reaches the pipeline."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hardware_adapters.simulator.broadband import Artifact
from hardware_adapters.simulator.units import Unit


@dataclass(frozen=True, kw_only=True, eq=False)
class TrueUnit(Unit):
    waveform_uv: NDArray[np.float64]
    """At the stream's rate, unfiltered."""
    spike_times_s: NDArray[np.float64]
    """The peaks, ascending."""

    @property
    def interval(self) -> str:
        """The kind of interval that it is tuned in, if any."""
        return self.cue.interval if self.cue else ""


@dataclass(frozen=True, eq=False)
class Truth:
    units: tuple[TrueUnit, ...]
    theta_hz: dict[str, float]
    """By the bundle's name."""
    discharge_times_s: NDArray[np.float64]
    """The onsets, 30 ms before the troughs."""
    discharge_bundles: tuple[str, ...]
    """Empty for a seizure's discharges, which strike every bundle."""
    artifacts: tuple[Artifact, ...]
    sync_times_s: NDArray[np.float64]
