"""What the loop hands to the analyst."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtservice.loop.stages import NO_SPIKES, Step
from rtservice.phase.tracker import Phases
from rtservice.signal.field_potential import Field
from rtservice.signal.spikes import Spikes, Unknown


@dataclass(frozen=True)
class Batch:
    first_sample: int
    stop_sample: int
    spikes: Spikes
    unknown: Sequence[Unknown]
    fields: Sequence[Field]
    """One for each unbroken stretch."""
    phases: Phases | None
    log: Sequence[tuple[int, Any]]
    """What was journalled, with its sample, but for the analyst's own models."""
    noise_uv: NDArray[np.float32] | None
    dead: NDArray[np.bool_] | None


def joined_spikes(steps: Sequence[Step]) -> Spikes:
    parts = [step.spikes for step in steps if len(step.spikes)]
    return Spikes.joined(parts) if parts else NO_SPIKES


def joined_fields(steps: Sequence[Step]) -> list[Field]:
    runs: list[list[Field]] = []
    next_tick = -1
    for field in (step.field for step in steps if len(step.field.microvolts)):
        if field.first_tick != next_tick:
            runs.append([])
        runs[-1].append(field)
        next_tick = field.first_tick + len(field.microvolts)
    return [Field(run[0].first_tick, np.concatenate([field.microvolts for field in run])) for run in runs]


def joined_phases(parts: Sequence[Phases]) -> Phases | None:
    parts = [part for part in parts if len(part)]
    if not parts:
        return None
    columns = ("sample", "phase_rad", "confidence", "amplitude_uv")
    rows = {column: np.concatenate([getattr(part, column) for part in parts]) for column in columns}
    return Phases(**rows, has_rhythm=parts[-1].has_rhythm, theta_hz=parts[-1].theta_hz)
