"""What the controller is told, and what it answers. All but GateStatus are journalled."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

Outcome = Literal["pulse", "sham", "refused"]


@dataclass(frozen=True)
class Arm:
    operator: str
    fingerprint: str
    """Of the subject, rules and limits that the operator approved."""


@dataclass(frozen=True)
class Disarm:
    reason: str


@dataclass(frozen=True)
class Fault:
    """Every trigger is refused while a fault is active, with its name as the reason."""

    name: str
    active: bool
    disarms: bool
    """It also disarms, and bars arming until it is over."""


@dataclass(frozen=True)
class DoseUsed:
    """The triggers that earlier runs of the loop let through in this recording."""

    due_samples: tuple[int, ...]


@dataclass(frozen=True)
class Blank:
    """Samples around a pulse that are withheld from every stage. It comes before their jump."""

    first_sample: int
    stop_sample: int


@dataclass(frozen=True)
class Decision:
    sample: int
    """The last sample that it rests on."""
    due_sample: int
    """When the stimulation should land."""
    rule: str
    estimate: dict[str, float]
    outcome: Outcome
    reason: str = ""
    """Why it was refused."""
    interval: str = ""
    trial: int = 0
    """0 outside any interval."""


@dataclass(frozen=True)
class GateChange:
    """The gate was armed or disarmed, or a request to arm it was turned down."""

    sample: int
    armed: bool
    operator: str
    reason: str


@dataclass(frozen=True)
class GateStatus:
    armed: bool
    operator: str
    reason: str
    """Why it is disarmed."""
    fingerprint: str
    vetoes: tuple[str, ...]
    total: int
    max_total: int
    in_window: int
    max_in_window: int
    window_s: float


def dose_used(decisions: Iterable[Decision]) -> DoseUsed:
    """Shams and dropped pulses count too, as they do in the gate."""
    return DoseUsed(tuple(decision.due_sample for decision in decisions if decision.outcome != "refused"))
