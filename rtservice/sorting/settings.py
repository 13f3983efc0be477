"""Settings of the sorter."""

from pydantic import Field

from rtservice.settings import Settings


class SortingSettings(Settings):
    least_spikes: int = Field(default=12, ge=10, le=300)
    """How many spikes of one shape make a new unit."""
    single_short_intervals: float = Field(default=0.03, ge=0, le=1)
    """The largest share of a single unit's intervals that may be under 3 ms."""
    spikes_per_update: int = Field(default=4000, ge=500, le=1_000_000)
    """The work of one update: wires are relearnt until this many waveforms have been looked at."""
