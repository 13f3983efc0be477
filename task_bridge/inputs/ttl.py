"""Sync pulses and event codes on the amplifier's digital input."""

from task_bridge.events import Event
from task_bridge.paradigm import parse_pattern
from task_bridge.settings import TaskSettings

_SETTLING_S = 0.0002


class TtlDecoder:
    """Serves a recording's levels as well as live ones. The port counts as low before the first."""

    def __init__(self, settings: TaskSettings) -> None:
        self._names = settings.ttl_codes
        self._code_bits = settings.code_bits
        self._sync_bits = 0 if settings.sync_bit is None else 1 << settings.sync_bit
        self._level = 0
        self._codes: list[tuple[float, int]] = []

    def push(self, time_s: float, level: int) -> bool:
        """Returns whether a sync pulse rose."""
        changed, self._level = level ^ self._level, level
        if self._names and changed & self._code_bits:
            # The bits of one code can change a sample or two apart, which spells another code on the way.
            if self._codes and time_s - self._codes[-1][0] < _SETTLING_S:
                time_s, _ = self._codes.pop()
            self._codes.append((time_s, level & self._code_bits))
        return bool(changed & level & self._sync_bits)

    def take(self) -> list[Event]:
        """The events since the last call. A code that the settings do not name is called TTL_<code>."""
        codes, self._codes = self._codes, []
        markers = [
            (time_s, *parse_pattern(self._names.get(code, f"TTL_{code}"))) for time_s, code in codes if code
        ]
        return [Event(time_s, name, None, dict(fields)) for time_s, name, fields in markers]
