"""One LSL stream, followed through restarts on a thread of its own."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from task_bridge import wire
from task_bridge.errors import InputError
from task_bridge.events import POSITION
from task_bridge.inputs.inbox import Allowance, Inbox
from task_bridge.lsl import confine
from task_bridge.settings import TaskSettings

MOST_CHANNELS = 16
MOST_AGE_S, MOST_LEAD_S = 60.0, 1.0

_PULL_S = 0.1
_CONNECT_S = 1.0
_FORGET_S = 5.0
_BUFFER_HUNDREDS = 40

Parser = Callable[[Sequence[Any], float], wire.Marker]


def parse_marker(values: Sequence[Any], time_s: float) -> wire.Marker:
    """The first channel is the marker. Any others become the fields value_1, value_2 and so on."""
    first, *others = values
    if isinstance(first, bytes):
        marker = wire.decode(first, time_s)
    elif math.isfinite(first):
        marker = wire.Marker(wire.checked_event(time_s, str(int(first) if first == int(first) else first)))
    else:
        raise InputError(f"a marker is {first}")
    if marker.event is None or not others:
        return marker
    if any(
        isinstance(value, bytes) and len(value) > wire.MOST_MESSAGE_BYTES // MOST_CHANNELS for value in others
    ):
        raise InputError(f"a further channel of {marker.event.name} is too long")
    texts = (value.decode(errors="replace") if isinstance(value, bytes) else value for value in others)
    fields = {**marker.event.fields, **{f"value_{index}": value for index, value in enumerate(texts, 1)}}
    return replace(
        marker, event=wire.checked_event(time_s, marker.event.name, marker.event.duration_s, fields)
    )


def parse_position(values: Sequence[Any], time_s: float) -> wire.Marker:
    return wire.Marker(wire.checked_event(time_s, POSITION, None, dict(zip("xy", values, strict=False))))


class LslReader:
    def __init__(self, name: str, parse: Parser, settings: TaskSettings, inbox: Inbox) -> None:
        self.description = f"the LSL stream {name}"
        self.was_connected = False
        self._parse, self._silence_s, self._inbox = parse, settings.silence_s, inbox
        self._pylsl = confine(settings.lsl_peers)
        self._resolver = self._pylsl.ContinuousResolver("name", name, forget_after=_FORGET_S)
        self._allowance = Allowance()
        self._alive_until_s = -math.inf
        self._run: str | None = None
        self._number = 0
        self._refused = 0
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._follow, name="lsl-reader", daemon=True)
        self._thread.start()

    @property
    def connected(self) -> bool:
        return time.perf_counter() < self._alive_until_s

    def close(self) -> None:
        self._closing.set()
        self._thread.join(3 * _CONNECT_S)
        self._resolver = None

    def _follow(self) -> None:
        while not self._closing.wait(0.02):
            # The list may still hold a stream that has died, so the newest goes first.
            for stream in sorted(self._resolver.results(), key=lambda found: -found.created_at()):
                if stream.channel_count() > MOST_CHANNELS:
                    self._inbox.warn(
                        "channels", f"Ignoring {self.description}: over {MOST_CHANNELS} channels"
                    )
                elif not self._closing.is_set():
                    try:
                        self._read(stream)
                    except RuntimeError:  # All of pylsl's errors, such as a lost stream or a timeout.
                        pass
                    finally:
                        self._alive_until_s = -math.inf

    def _read(self, stream: Any) -> None:
        # LSL's own recovery would hide that the task has gone.
        inlet = self._pylsl.StreamInlet(stream, _BUFFER_HUNDREDS, recover=False, as_numpy=True)
        inlet.open_stream(_CONNECT_S)
        self._alive_until_s, self.was_connected = math.inf, True
        self._refused = 0
        correction_s: float | None = None
        held: list[tuple[list[Any], float, float]] = []
        checked_s = time.perf_counter()
        try:
            while not self._closing.is_set():
                values, stamp_s = inlet.pull_sample(_PULL_S)
                now_s = time.perf_counter()
                if values is not None:
                    if self._inbox.admits(self._allowance, now_s):
                        held.append((values.tolist(), stamp_s, now_s))
                    else:
                        self._refused += 1
                if correction_s is None or now_s - checked_s > 1:
                    checked_s = now_s
                    # The first answer takes over half a second, and markers wait for it.
                    with suppress(self._pylsl.util.TimeoutError):
                        correction_s = inlet.time_correction(0.0) + self._host_minus_lsl_s()
                    if not self._is_listed(stream) and values is None:
                        return
                while held and (correction_s is not None or now_s - held[0][2] > 2 * _CONNECT_S):
                    self._deliver(*held.pop(0), correction_s)
        finally:
            for sample in held:
                self._deliver(*sample, correction_s)

    def _is_listed(self, stream: Any) -> bool:
        """A pulled cable closes no connection, but the stream stops answering."""
        return stream.uid() in [found.uid() for found in self._resolver.results()]

    def _host_minus_lsl_s(self) -> float:
        readings = [(time.perf_counter(), self._pylsl.local_clock(), time.perf_counter()) for _ in range(3)]
        before_s, lsl_s, after_s = min(readings, key=lambda reading: reading[2] - reading[0])
        return float((before_s + after_s) / 2 - lsl_s)

    def _deliver(
        self, values: list[Any], stamp_s: float, arrival_s: float, correction_s: float | None
    ) -> None:
        time_s = math.nan if correction_s is None else stamp_s + correction_s
        if not -MOST_LEAD_S < arrival_s - time_s < MOST_AGE_S:
            time_s = arrival_s
            problem = "its clock is not known" if correction_s is None else "stamp with pylsl.local_clock()"
            self._inbox.warn("stamps", f"Timing {self.description} by arrival: {problem}")
        try:
            marker = self._parse(values, time_s)
        except InputError as error:
            self._refused += 1
            self._inbox.refuse(error)
            return
        if marker.run is not None:
            self._alive_until_s = arrival_s + self._silence_s
            self._count(marker)
        if marker.event is not None:
            self._inbox.put(marker.event)

    def _count(self, marker: wire.Marker) -> None:
        before = self._number if marker.run == self._run else 0
        missing = marker.number - before - (marker.event is not None)
        self._run, self._number = marker.run, marker.number
        refused = min(max(missing, 0), self._refused)  # These leave gaps too, but were counted already.
        self._refused -= refused
        if missing > refused:
            self._inbox.report_lost(missing - refused)
