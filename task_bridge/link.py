"""Every live input of the task behind one object, with its events on the amplifier's clock."""

import math
import time
from dataclasses import replace

from task_bridge import wire
from task_bridge.clocks.host import HostClock
from task_bridge.errors import InputError
from task_bridge.events import POSITION, Event
from task_bridge.inputs.inbox import Allowance, Inbox
from task_bridge.inputs.json_lines import JsonLinesServer
from task_bridge.inputs.lsl_reader import LslReader, parse_marker, parse_position
from task_bridge.inputs.ttl import TtlDecoder
from task_bridge.paradigm import matches
from task_bridge.settings import TaskSettings
from task_bridge.status import TaskStatus

_STEP_SHOWN_S = 60.0
_SYNC_PATIENCE = 30
_AMPLIFIER_SILENCE_S = 120.0


class TaskLink:
    """Call it from one thread. Whatever could block runs on threads of its own."""

    def __init__(self, settings: TaskSettings) -> None:
        self._settings = settings
        self._inbox = Inbox()
        self._clock = HostClock()
        self._ttl = TtlDecoder(settings)
        self._comments: list[Event] = []
        self._allowance = Allowance()
        self._markers = 0
        self._unmatched_syncs = 0
        self._amplifier_marker_s = -math.inf
        self._steps_seen, self._stepped_s = 0, -math.inf
        self._tasks: list[LslReader | JsonLinesServer] = []
        self._positions: list[LslReader] = []
        try:
            if settings.json_port is not None:
                host, port = settings.json_host, settings.json_port
                self._tasks.append(JsonLinesServer(host, port, settings.silence_s, self._inbox))
            if settings.lsl_stream:
                self._tasks.append(LslReader(settings.lsl_stream, parse_marker, settings, self._inbox))
            if settings.position_stream:
                self._positions.append(
                    LslReader(settings.position_stream, parse_position, settings, self._inbox)
                )
        except BaseException:
            self.close()
            raise

    def saw_block(self, signal_time_s: float, arrival_s: float) -> None:
        """The amplifier's time at a block's end, and `time.perf_counter()` at its arrival."""
        self._clock.add_block(signal_time_s, arrival_s)

    def saw_level(self, signal_time_s: float, level: int) -> None:
        if self._ttl.push(signal_time_s, level):
            self._clock.add_pulse(signal_time_s)

    def saw_comment(self, signal_time_s: float, text: str) -> None:
        if not self._settings.comments:
            return
        try:
            if event := wire.decode(" ".join(text.split()), signal_time_s).event:
                self._comments.append(event)
        except InputError as error:
            self._inbox.refuse(error)

    def poll(self, timeout_s: float) -> list[Event]:
        """What has come since the last call, in order of time. Sync markers are used up here."""
        events = self._amplifier_events()
        timeout_s = 0 if events else timeout_s
        if self._clock.method == "none":
            time.sleep(timeout_s)  # Markers wait for the first block.
        else:
            events += self._on_amplifier_clock(self._inbox.take(timeout_s))
        self._markers += sum(event.name != POSITION for event in events)
        return sorted(events, key=lambda event: event.time_s)

    def status(self) -> TaskStatus:
        linked = any(task.connected for task in self._tasks)
        was_linked = any(task.was_connected for task in self._tasks)
        by_amplifier = not was_linked and self._amplifier_marker_s > -math.inf
        error_s = 0.0 if by_amplifier else self._clock.error_s
        recent = time.perf_counter() - self._amplifier_marker_s < _AMPLIFIER_SILENCE_S
        return TaskStatus(
            connected=linked or (by_amplifier and recent),
            markers=self._markers,
            lost_markers=self._inbox.lost,
            refused_markers=self._inbox.refused,
            sync_method="amplifier" if by_amplifier else self._clock.method,
            sync_error_ms=None if error_s is None else 1000 * error_s,
            lost=was_linked and not linked,
            warnings=(*self._standing_warnings(linked), *self._inbox.warnings()),
        )

    def close(self) -> None:
        for reader in self._tasks + self._positions:
            reader.close()

    def _amplifier_events(self) -> list[Event]:
        events = sorted(self._ttl.take() + self._comments, key=lambda event: event.time_s)
        self._comments = []
        if events:
            self._amplifier_marker_s = time.perf_counter()
        return [event for event in events if self._inbox.admits(self._allowance, event.time_s)]

    def _on_amplifier_clock(self, events: list[Event]) -> list[Event]:
        timed = []
        for event in events:
            if self._settings.sync_bit is not None and matches(event, [self._settings.sync_marker]):
                self._markers += 1
                self._clock.add_sync_marker(event.time_s)
                self._unmatched_syncs = 0 if self._clock.method == "pulses" else self._unmatched_syncs + 1
            elif (time_s := self._clock.to_amplifier(event.time_s)) >= 0:
                timed.append(replace(event, time_s=time_s))
            else:
                self._inbox.refuse("they came before the signal's first sample")
        return timed

    def _standing_warnings(self, linked: bool) -> list[str]:
        warnings = [
            f"Lost {reader.description}: it is picked up again when it returns"
            for reader in self._positions + ([] if linked else self._tasks)
            if reader.was_connected and not reader.connected
        ]
        if self._clock.steps > self._steps_seen:
            self._steps_seen, self._stepped_s = self._clock.steps, time.perf_counter()
        if time.perf_counter() - self._stepped_s < _STEP_SHOWN_S:
            warnings.append("A clock has jumped, so the events of the seconds before may be mistimed")
        settings = self._settings
        if linked and settings.sync_bit is not None and self._clock.method == "arrival":
            if self._unmatched_syncs >= _SYNC_PATIENCE:
                cause = f"no pulses on bit {settings.sync_bit} match the markers. Check the cable and the bit"
            else:
                cause = f"waiting for {settings.sync_marker} markers and their pulses"
            warnings.append(f"Events are timed by the signal's arrival: {cause}")
        return warnings
