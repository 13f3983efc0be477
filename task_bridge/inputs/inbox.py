"""Where the inputs' threads leave events, counts and warnings for the link."""

import threading
import time

from task_bridge.events import Event

MOST_RATE_HZ = 500
MOST_BURST = 2000
MOST_WAITING = 10_000
_WARNING_LIFE_S = 30.0


class Allowance:
    """A token bucket: bursts pass, and a flood is cut to the steady rate."""

    def __init__(self) -> None:
        self._tokens = float(MOST_BURST)
        self._then_s = -float("inf")

    def admits(self, now_s: float) -> bool:
        self._tokens = min(self._tokens + max(now_s - self._then_s, 0) * MOST_RATE_HZ, MOST_BURST)
        self._then_s = now_s
        admitted = self._tokens >= 1
        self._tokens -= admitted
        return admitted


class Inbox:
    """Its events are timed by `time.perf_counter()`."""

    def __init__(self) -> None:
        self.lost = 0
        self.refused = 0
        self._events: list[Event] = []
        self._warnings: dict[str, tuple[str, float]] = {}
        self._changed = threading.Condition()

    def put(self, event: Event) -> None:
        with self._changed:
            if len(self._events) >= MOST_WAITING:
                self.refuse(f"over {MOST_WAITING} are waiting to be timed")
            else:
                self._events.append(event)
                self._changed.notify()

    def take(self, timeout_s: float) -> list[Event]:
        with self._changed:
            self._changed.wait_for(lambda: self._events, timeout_s)
            events, self._events = self._events, []
        return events

    def admits(self, allowance: Allowance, now_s: float) -> bool:
        admitted = allowance.admits(now_s)
        if not admitted:
            self.refuse(f"they come faster than the limit of {MOST_RATE_HZ} a second")
        return admitted

    def refuse(self, reason: object) -> None:
        with self._changed:
            self.refused += 1
            self.warn("refused", f"Markers were refused: {reason}")

    def report_lost(self, count: int) -> None:
        with self._changed:
            self.lost += count
            self.warn(
                "lost", f"Markers were lost ({self.lost} so far): the task sent them while not connected"
            )

    def warn(self, topic: str, text: str) -> None:
        """It replaces the topic's last warning, and is shown for half a minute."""
        with self._changed:
            self._warnings[topic] = (text, time.perf_counter() + _WARNING_LIFE_S)

    def warnings(self) -> list[str]:
        with self._changed:
            return [text for text, until_s in self._warnings.values() if time.perf_counter() < until_s]
