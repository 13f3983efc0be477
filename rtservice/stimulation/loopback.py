"""Checks the pulses that were sent against the edges on the input to which the trigger is wired back."""

import math
from collections import deque

from rtservice.stimulation.settings import StimulationSettings

EARLIEST_S = 0.005
"""The sample at which a pulse was sent is an estimate, so its edge may seem to come this much earlier."""
LATEST_S = 0.02
"""An edge may come this much later than the declared latency."""
REPORTING_S = 0.1
"""How far the amplifier's digital events may trail its signal."""
LATENCIES_KEPT = 10_000


class LoopbackMonitor:
    def __init__(self, settings: StimulationSettings, rate_hz: float) -> None:
        self.latencies_ms: deque[float] = deque(maxlen=LATENCIES_KEPT)
        """From sending each pulse to its edge."""
        self._rate_hz, self._bit = rate_hz, settings.loopback_bit or 0
        self._latest = (settings.output_latency_ms / 1000 + LATEST_S) * rate_hz
        self._train = settings.pulse.train_ms / 1000 * rate_hz
        self._awaited: deque[int] = deque()
        self._train_stop, self._high = -math.inf, False

    def sent(self, sample: int) -> None:
        """A real pulse, not a sham, left at this sample."""
        self._awaited.append(sample)

    def level(self, sample: int, level: int) -> str | None:
        """Take a new value of the whole digital port. The answer is a reason to disarm, if there is one."""
        was_high, self._high = self._high, bool(level >> self._bit & 1)
        return self.edge(sample) if self._high and not was_high else None

    def edge(self, sample: int) -> str | None:
        """Take a rising edge. Further edges within a train's length belong to that train."""
        missing = self._overdue(sample)
        if self._awaited and sample >= self._awaited[0] - EARLIEST_S * self._rate_hz:
            self.latencies_ms.append(1000 * (sample - self._awaited.popleft()) / self._rate_hz)
            self._train_stop = sample + self._train
        elif sample > self._train_stop:
            return missing or f"a pulse that was not requested came back at {sample / self._rate_hz:.3f} s"
        return missing

    def check(self, now_sample: int) -> str | None:
        """A reason to disarm, given once, if a pulse should have come back by now."""
        return self._overdue(now_sample - REPORTING_S * self._rate_hz) if self._awaited else None

    def _overdue(self, sample: float) -> str | None:
        reason = None
        while self._awaited and sample > self._awaited[0] + self._latest:
            reason = (
                f"the pulse sent at {self._awaited.popleft() / self._rate_hz:.3f} s did not come back in time"
            )
        return reason
