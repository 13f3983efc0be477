"""This machine's clock on the amplifier's, by the best method that works at the moment."""

from typing import Literal

from task_bridge.clocks.arrival import ArrivalClock
from task_bridge.clocks.pulses import PulseClock

_STALE_S = 30.0


class HostClock:
    def __init__(self) -> None:
        self._arrivals = ArrivalClock()
        self._pulses = PulseClock()
        self._now_s = 0.0
        self._unseen_delay_s = 0.0
        """What the pulses showed arrival to be out by. It still holds when they stop."""

    @property
    def method(self) -> Literal["pulses", "arrival", "none"]:
        if self._pulses.line is not None and self._now_s - self._pulses.last_pair_s < _STALE_S:
            return "pulses"
        return "none" if self._arrivals.line is None else "arrival"

    @property
    def steps(self) -> int:
        return self._arrivals.steps + self._pulses.steps

    @property
    def error_s(self) -> float | None:
        """Two standard errors."""
        line = self._pulses.line if self.method == "pulses" else self._arrivals.line
        return None if line is None else 2 * line.error_at(self._now_s)

    def add_block(self, signal_time_s: float, arrival_s: float) -> None:
        steps = self._arrivals.steps
        self._arrivals.add(signal_time_s, arrival_s)
        self._now_s = max(self._now_s, arrival_s)
        if self._arrivals.steps > steps:
            self._pulses.forget()

    def add_pulse(self, signal_time_s: float) -> None:
        self._pulses.add_pulse(signal_time_s)

    def add_sync_marker(self, time_s: float) -> None:
        rough = self._arrivals.line
        self._now_s = max(self._now_s, time_s)
        self._pulses.add_marker(time_s, rough)
        if rough is not None and self._pulses.line is not None and self.method == "pulses":
            self._unseen_delay_s = self._pulses.line.to_amplifier(time_s) - rough.to_amplifier(time_s)

    def to_amplifier(self, time_s: float) -> float:
        """For use once the method is no longer "none"."""
        if self._pulses.line is not None and self.method == "pulses":
            return self._pulses.line.to_amplifier(time_s)
        assert self._arrivals.line is not None
        return self._arrivals.line.to_amplifier(time_s) + self._unseen_delay_s
