"""What is known beforehand when a recording is played."""

from collections.abc import Iterable
from dataclasses import dataclass

from rtservice.stimulation.messages import Blank
from task_bridge.events import Event
from task_bridge.paradigm import Paradigm, matches


@dataclass(frozen=True)
class Schedule:
    paradigm: Paradigm | None = None
    events: tuple[Event, ...] = ()
    """In order."""
    blanks: tuple[Blank, ...] = ()
    """Around the pulses whose artifacts are in the recording."""
    sync_method: str = "none"
    sync_error_ms: float | None = None


def in_order(events: Iterable[Event], paradigm: Paradigm | None) -> list[Event]:
    closers = [marker for rule in paradigm.intervals.values() for marker in rule.closes] if paradigm else []
    return sorted(events, key=lambda event: (event.time_s, not matches(event, closers)))
