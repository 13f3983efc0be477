"""What a rule sees, and what it answers. Times are seconds on the amplifier's clock."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from rtservice.time_cells.model import SequenceModel
from task_bridge.events import Event, Interval

Counter = Callable[[Sequence[str], float, float], tuple[NDArray[np.float64], NDArray[np.float64]]]


class Theta(NamedTuple):
    """One wire's latest forecast."""

    at_s: float
    """The time that it is for, one lead past the signal."""
    phase_rad: float
    confidence: float
    amplitude_uv: float
    theta_hz: float
    has_rhythm: bool


class Spike(NamedTuple):
    unit: str
    time_s: float


class Moment(NamedTuple):
    """One comes about every 4 ms, at each task event, and at each spike that a spike or burst rule awaits."""

    time_s: float
    earliest_s: float
    """The soonest that a pulse asked for now could land."""
    theta: Mapping[str, Theta]
    """By wire, for the wires that rules name."""
    spikes: Sequence[Spike]
    """Those found since the last moment."""
    events: Sequence[Event]
    """Those received since the last moment."""
    count_spikes: Counter
    """From (units, from_s, to_s) within the last second, to each unit's spikes and its known seconds."""
    interval: Interval | None
    """The open one of the rule's kind; if it names no kind, the one that opened last."""
    model: SequenceModel | None
    """The usual firing in that kind of interval, as it was known when the interval opened."""


@dataclass(frozen=True)
class Request:
    estimate: Mapping[str, float] = field(default_factory=dict)
    """Whatever should stand in the decision's record."""
    due_s: float | None = None
    """When the pulse should land, at most 0.25 s ahead. Left out, as soon as it can."""


class Rule(Protocol):
    def ask(self, moment: Moment) -> Request | None:
        """Called at every moment, also when the rule's task conditions do not hold."""
