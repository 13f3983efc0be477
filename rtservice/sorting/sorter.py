"""Learns every wire's units from the spikes that the loop reports."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hardware_adapters.stream import StreamInfo
from rtservice.signal.settings import SpikeSettings
from rtservice.signal.spikes import ALL_CHANNELS, NOISY, UNSORTED, Spikes, Unknown, WireModel
from rtservice.sorting import saved
from rtservice.sorting.history import LABELLED
from rtservice.sorting.quality import Unit, graded
from rtservice.sorting.settings import SortingSettings
from rtservice.sorting.wire import TRAIN_ROWS, Update, Wire
from task_bridge.errors import InputError

LESSON_OVERHEAD = 200
"""What a lesson costs whatever its size, in waveforms."""
USUAL_S_PER_WIRE, LEAST_USUAL_S, MOST_USUAL_S = 0.5, 20.0, 60.0
"""Where nothing is new, many wires take turns more slowly, which leaves time for those that need it."""


class Sorter:
    """Its state is small and picklable. Spikes are kept in files under `scratch`."""

    def __init__(
        self, info: StreamInfo, spike_settings: SpikeSettings, settings: SortingSettings, scratch: Path
    ) -> None:
        scratch.mkdir(parents=True, exist_ok=True)
        self._rate_hz, self._band, self._settings = info.rate_hz, spike_settings, settings
        self._wires = [
            Wire(channel, name, info.rate_hz, spike_settings, settings, scratch)
            for channel, name in enumerate(info.names)
        ]
        self._usual_s = min(max(USUAL_S_PER_WIRE * len(self._wires), LEAST_USUAL_S), MOST_USUAL_S)
        self._arrived: list[Spikes] = []
        self._now = self._unknown_samples = 0
        self._first_sample: int | None = None
        self._units: list[Unit] | None = None

    def add(self, spikes: Spikes, unknown: Iterable[Unknown]) -> None:
        if len(spikes):
            self._arrived.append(spikes)
        for span in unknown:
            if span.cause == NOISY:
                continue
            if span.channel != ALL_CHANNELS:
                self._wires[span.channel].unknown_samples += span.stop_sample - span.first_sample
                continue
            if self._first_sample is None:  # the spike path begins by reporting that it is settling
                self._first_sample = span.first_sample if not self._now else 0
            self._unknown_samples += span.stop_sample - span.first_sample

    def update(self, now_sample: int) -> Update:
        """Do a bounded share of the learning and relabelling that is due."""
        update, self._now = self._begin(), now_sample
        due = sorted((-wire.urgency(now_sample, self._usual_s), wire.channel) for wire in self._wires)
        budget = self._settings.spikes_per_update
        for urgency, channel in due:
            if -urgency < 1 or budget <= 0:
                break
            budget -= LESSON_OVERHEAD + self._wires[channel].learn(now_sample, update)
        budget = self._settings.spikes_per_update
        for wire in self._wires:
            while wire.revisit and budget > 0:
                budget -= LESSON_OVERHEAD + wire.continue_revisit(update)
            wire.notice_silence(now_sample, update)
        return update

    def finish(self, now_sample: int) -> Update:
        """Give the final labels. A short history is matched afresh, since its first templates were rough."""
        update, self._now = self._begin(), now_sample
        for wire in self._wires:
            if wire.urgency(now_sample, self._usual_s) > 0:
                wire.learn(now_sample, update)
            if len(wire.history) <= TRAIN_ROWS:
                wire.begin_revisit()
            while wire.revisit:
                wire.continue_revisit(update)
        return update

    def models(self) -> list[WireModel]:
        return [wire.model() for wire in self._wires if wire.changes or wire.templates or wire.excluded]

    def units(self) -> list[Unit]:
        """As of the last update. Each wire's unsorted spikes come first. One graded noise has no spikes."""
        if self._units is None:
            known = self._now - (self._first_sample or 0) - self._unknown_samples
            self._units = [
                graded(
                    unit,
                    wire.history.counts[number],
                    (known - wire.unknown_samples) / self._rate_hz,
                    self._settings,
                )
                for wire in self._wires
                for number, unit in sorted(wire.units.items())
            ]
        return self._units

    def spike_samples(
        self, channel: int, number: int, start: int = 0, stop: int | None = None
    ) -> NDArray[np.int64]:
        self._distribute()
        return self._wires[channel].history.samples(number, start, stop)

    def labelled(self, channel: int) -> NDArray[Any]:
        """Rows of (sample, unit, live_unit), ascending."""
        self._distribute()
        rows = self._wires[channel].history.labels()
        return rows[np.argsort(rows["sample"], kind="stable")]

    def exclude(self, channel: int, excluded: bool) -> Update:
        """An excluded wire gives no more spikes and serves as no reference. Its earlier spikes stay."""
        wire = self._wire(channel)
        wire.excluded = excluded
        return Update([wire.model()])

    def reject(self, unit_name: str) -> Update:
        """Its spikes become unsorted, and its template stays so that it is not found again."""
        (wire, number), update = self._find(unit_name), self._begin()
        wire.change(self._now, "rejected", (number,), update)
        return replace(update, models=[wire.model()])

    def merge(self, unit_names: Sequence[str]) -> Update:
        """The lowest number survives. Every template stays, so the merge is not undone by a split."""
        found = [self._find(name) for name in dict.fromkeys(unit_names)]
        if len(found) < 2:
            raise InputError("a merge needs at least two different units")
        wire, update = found[0][0], self._begin()
        if any(other is not wire for other, _ in found):
            raise InputError(f"only units of one wire can be merged, not {' and '.join(unit_names)}")
        wire.change(self._now, "merged", tuple(sorted(number for _, number in found)), update)
        return replace(update, models=[wire.model()])

    def relearn(self, channel: int) -> Update:
        """The units that are found next get new numbers, and the earlier spikes that match them."""
        wire, update = self._wire(channel), self._begin()
        wire.forget(self._now, update)
        return replace(update, models=[wire.model()])

    def templates(self) -> bytes:
        wires = [
            saved.SavedWire(w.name, w.space, tuple(w.templates))
            for w in self._wires
            if w.space and w.templates
        ]
        return saved.pack(wires, self._rate_hz, self._band)

    def load_templates(self, content: bytes) -> Update:
        """They replace the units of the wires that they name."""
        by_name = {wire.name: wire for wire in saved.unpack(content, self._rate_hz, self._band)}
        wires = [wire for wire in self._wires if wire.name in by_name]
        if not wires:
            held = f"they are for {', '.join(by_name):.80}" if by_name else "they hold no unit"
            raise InputError(f"the saved templates fit no wire of this signal: {held}")
        update = self._begin()
        for wire in wires:
            wire.adopt(by_name[wire.name].space, by_name[wire.name].templates, self._now, update)
            update.models.append(wire.model())
        return update

    def _begin(self) -> Update:
        self._distribute()
        self._units = None
        return Update()

    def _distribute(self) -> None:
        if not self._arrived:
            return
        spikes, self._arrived = Spikes.joined(self._arrived), []
        order = np.argsort(spikes.channel, kind="stable")
        labels = np.empty(len(order), LABELLED)
        labels["sample"] = spikes.sample[order]
        labels["unit"] = labels["live_unit"] = spikes.unit[order]
        halves = spikes.waveform_uv[order].clip(-6e4, 6e4).astype(np.float16)
        edges = np.searchsorted(spikes.channel[order], np.arange(len(self._wires) + 1)).tolist()
        for wire, first, stop in zip(self._wires, edges, edges[1:], strict=False):
            if stop > first:
                wire.add(labels[first:stop], halves[first:stop])

    def _wire(self, channel: int) -> Wire:
        if not 0 <= channel < len(self._wires):
            raise InputError(f"there is no channel {channel}: they count from 0 to {len(self._wires) - 1}")
        return self._wires[channel]

    def _find(self, unit_name: str) -> tuple[Wire, int]:
        unit = next((unit for unit in self.units() if unit.name == unit_name), None)
        if unit is None:
            raise InputError(f"there is no unit {unit_name!r:.80}")
        if unit.number == UNSORTED:
            raise InputError(
                f"{unit_name} is a wire's unsorted spikes, not a unit: exclude the wire to be rid of them"
            )
        if unit.grade == "noise":
            raise InputError(f"{unit_name} has been rejected: relearn its wire to bring its spikes back")
        return self._wires[unit.channel], unit.number
