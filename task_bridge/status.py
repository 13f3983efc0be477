"""How the link to the task is doing."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class TaskStatus:
    connected: bool = False
    markers: int = 0
    """Taken so far, sync markers included and positions not."""
    lost_markers: int = 0
    refused_markers: int = 0
    sync_method: Literal["pulses", "arrival", "amplifier", "none"] = "none"
    sync_error_ms: float | None = None
    """Two standard errors. With "arrival", the constant part of the signal's delay comes on top."""
    lost: bool = False
    """A task was there, and has gone or fallen silent."""
    warnings: tuple[str, ...] = ()
