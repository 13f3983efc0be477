"""The units of one wire: when they are learnt, and how earlier spikes get their labels."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtservice.signal.settings import SpikeSettings
from rtservice.signal.spikes import UNSORTED, Template, Window, WireModel, unit_name
from rtservice.sorting.cluster import Cluster
from rtservice.sorting.history import History
from rtservice.sorting.lesson import ChangeKind, Lesson
from rtservice.sorting.quality import Unit, with_shape, with_train
from rtservice.sorting.settings import SortingSettings
from rtservice.sorting.space import Space, shifted
from rtservice.store.spool import Spool

RECENT_ROWS, UNSORTED_ROWS, TRAIN_ROWS, REVISIT_ROWS = 1200, 600, 20_000, 2000
FIRST_ROWS, CROWD_ROWS = 20, 80
SOONEST_S, CROWD_S = 1.0, 4.0
SILENT_S, SILENT_INTERVALS = 120, 20


@dataclass(frozen=True)
class UnitChange:
    sample: int
    kind: ChangeKind
    units: tuple[str, ...]
    """A merge names the survivor first, and a split the parent."""


@dataclass
class Update:
    models: list[WireModel] = field(default_factory=list)
    """For the loop."""
    changes: list[UnitChange] = field(default_factory=list)
    relabelled: set[int] = field(default_factory=set)
    """The channels on which earlier spikes changed label."""


@dataclass
class _Revisit:
    """A walk back through the history, with templates that follow the drift backwards."""

    stop_row: int
    templates: list[Template]
    changed: bool


class Wire:
    def __init__(
        self,
        channel: int,
        name: str,
        rate_hz: float,
        band: SpikeSettings,
        settings: SortingSettings,
        scratch: Path,
    ) -> None:
        self.channel, self.name = channel, name
        self._rate_hz, self._band, self._settings = rate_hz, band, settings
        self.history = History(scratch / f"wire{channel}", Window.at(rate_hz))
        self.space: Space | None = None
        self.templates: list[Template] = []
        self.units: dict[int, Unit] = {}
        self.excluded = False
        self.next_unit = 1
        self.unknown_samples = 0
        self.revisit: _Revisit | None = None
        self._lesson_sample = self._lesson_rows = self._lesson_unsorted = 0
        self.changes = 0
        self._progress = Spool(scratch / f"wire{channel}.progress", np.int64)
        self._progress.write(0, np.array([self.changes, self.next_unit]))
        self._awaited_unit = UNSORTED
        """A new unit that the loop has yet to report."""
        self._add_unit(UNSORTED)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Undo what was changed after the state was taken, but never give a unit's number to another."""
        vars(self).update(state)
        changes, next_unit = self._progress.read().tolist()
        if changes > self.changes:
            for number in range(self.next_unit, next_unit):
                self.history.hand_over(number)
            self.changes, self.next_unit = changes, next_unit
            self.begin_revisit()

    def add(self, labels: NDArray[Any], waveforms_uv: NDArray[np.float16]) -> None:
        """Spikes that the loop labelled before a new model reached it are matched again."""
        if self._awaited_unit and self.space:
            reported = np.flatnonzero(labels["live_unit"] == self._awaited_unit)
            early = reported[0] if len(reported) else len(labels)
            matches = self.space.match(waveforms_uv[:early].astype(np.float32), self.templates)
            labels["unit"][:early] = _units_of(matches, self.templates)
            self._awaited_unit = UNSORTED if len(reported) else self._awaited_unit
        self.history.append(labels, waveforms_uv)

    def model(self) -> WireModel:
        whitening = self.space.whitening if self.space else ()
        return WireModel(self.channel, tuple(self.templates), whitening, self.excluded)

    def urgency(self, now: int, usual_s: float) -> float:
        """A lesson is due from 1 on: often at first, then regularly, and sooner if many go unsorted."""
        waited_s, rows = (now - self._lesson_sample) / self._rate_hz, len(self.history)
        if self.excluded or rows < FIRST_ROWS or rows == self._lesson_rows:
            return 0.0
        if rows >= 1.5 * self._lesson_rows and self._lesson_rows < RECENT_ROWS:
            return waited_s / SOONEST_S
        crowded = self.history.counts[UNSORTED] - self._lesson_unsorted >= CROWD_ROWS
        return waited_s / (CROWD_S if crowded else usual_s)

    def learn(self, now: int, update: Update) -> int:
        """Returns how many waveforms it looked at."""
        start = max(0, len(self.history) - TRAIN_ROWS)
        labels = self.history.labels(start)
        first_recent = max(0, len(labels) - RECENT_ROWS)
        unsorted = np.flatnonzero(labels["unit"] == UNSORTED)[-UNSORTED_ROWS:]
        older = unsorted[unsorted < first_recent]
        rows = np.concatenate([older, np.arange(first_recent, len(labels))])
        waveforms_uv = self.history.waveforms_uv(start + rows)

        self.space = Space.fitted(waveforms_uv, Window.at(self._rate_hz))
        lesson = Lesson(self.space, self._settings, self._band.threshold_sd, self.next_unit)
        new = len(self.history) - self._lesson_rows
        lesson.learn(self.templates, labels["sample"][rows] / self._rate_hz, waveforms_uv, len(older), new)
        self.templates, self.next_unit = lesson.templates, lesson.next_unit
        for kind, numbers in lesson.changes:
            self.change(now, kind, numbers, update)
        if lesson.changes:
            self.begin_revisit()
        self._describe_shapes(lesson.clusters)
        self._describe_trains()
        if self.templates or lesson.changes:
            update.models.append(self.model())
        self._lesson_sample, self._lesson_rows = now, len(self.history)
        self._lesson_unsorted = self.history.counts[UNSORTED]
        return len(rows)

    def change(self, now: int, kind: ChangeKind, numbers: tuple[int, ...], update: Update) -> None:
        update.changes.append(
            UnitChange(now, kind, tuple(unit_name(self.name, number) for number in numbers))
        )
        if kind in ("found", "split"):
            self._add_unit(numbers[-1])
            self._awaited_unit = numbers[-1]
        elif kind == "merged":
            for number in numbers[1:]:
                self._hand_over(number, numbers[0], update)
                del self.units[number]
            self._describe_trains()
        elif kind == "rejected":
            for number in numbers:
                self._hand_over(number, UNSORTED, update)
                self.units[number] = replace(self.units[number], grade="noise")
        if kind != "silent":
            self.changes += 1
            self._progress.write(0, np.array([self.changes, self.next_unit]))

    def forget(self, now: int, update: Update) -> None:
        """Drop every unit. Their numbers are not used again."""
        if numbers := tuple(n for n, unit in self.units.items() if n != UNSORTED and unit.grade != "noise"):
            self.change(now, "rejected", numbers, update)
        self.units = {UNSORTED: self.units[UNSORTED]}
        self.templates, self._lesson_rows = [], 0
        if self.revisit and self.revisit.changed:
            update.relabelled.add(self.channel)
        self.revisit = None

    def adopt(self, space: Space, templates: tuple[Template, ...], now: int, update: Update) -> None:
        """Saved units keep their numbers, unless this recording has already given those to others."""
        self.forget(now, update)
        numbers = sorted({template.unit for template in templates} - {UNSORTED})
        offset = max(0, self.next_unit - min(numbers, default=self.next_unit))
        self.space = space
        self.templates = [t if t.unit == UNSORTED else replace(t, unit=t.unit + offset) for t in templates]
        for number in numbers:
            self.next_unit = number + offset + 1
            self.change(now, "found", (number + offset,), update)
        self.begin_revisit()

    def begin_revisit(self) -> None:
        if self.templates and len(self.history):
            changed = bool(self.revisit and self.revisit.changed)
            self.revisit = _Revisit(len(self.history), list(self.templates), changed)

    def continue_revisit(self, update: Update) -> int:
        """Returns how many waveforms it looked at. The wire is reported once, when the walk ends."""
        walk, space = self.revisit, self.space
        if walk is None or space is None:
            return 0
        start = max(0, walk.stop_row - REVISIT_ROWS)
        waveforms_uv = self.history.waveforms_uv(np.arange(start, walk.stop_row))
        matches = space.match(waveforms_uv, walk.templates)
        walk.changed |= self.history.relabel(start, _units_of(matches, walk.templates))
        walk.stop_row = start
        for index, template in enumerate(walk.templates if start else ()):
            earliest = np.flatnonzero((matches["index"] == index) & ~matches["overlapped"])[:100]
            if len(earliest) >= 2 * self._settings.least_spikes:
                mean_uv = shifted(waveforms_uv[earliest], matches["lag"][earliest]).mean(axis=0)
                walk.templates[index] = replace(template, waveform_uv=mean_uv)
        if not start:
            self.revisit = None
            self._describe_trains()
            if walk.changed:
                update.relabelled.add(self.channel)
        return len(waveforms_uv)

    def notice_silence(self, now: int, update: Update) -> None:
        """A silent unit keeps its template, and with it its name when it fires again."""
        for number, unit in self.units.items():
            if number != UNSORTED and (spikes := self.history.counts[number]):
                last = self.history.last_samples.get(number, 0)
                is_silent = now - last > max(SILENT_S * self._rate_hz, SILENT_INTERVALS * last / spikes)
                if is_silent != unit.is_silent:
                    self.units[number] = replace(unit, is_silent=is_silent)
                    if is_silent:
                        self.change(now, "silent", (number,), update)

    def _add_unit(self, number: int) -> None:
        self.units[number] = Unit(unit_name(self.name, number), self.channel, number)

    def _hand_over(self, number: int, heir: int, update: Update) -> None:
        self.history.hand_over(number, heir)
        for templates in (self.templates, self.revisit.templates if self.revisit else []):
            templates[:] = [replace(t, unit=heir) if t.unit == number else t for t in templates]
        update.relabelled.add(self.channel)

    def _describe_shapes(self, clusters: dict[int, Cluster]) -> None:
        for number, cluster in clusters.items():
            others = np.concatenate(
                [cluster.points[:0], *(c.points for c in clusters.values() if c is not cluster)]
            )
            if number == UNSORTED:  # the two signs would cancel in a mean
                positive = cluster.waveforms_uv[:, cluster.space.window.before] > 0
                cluster = cluster.part(positive == (2 * positive.sum() > len(positive)))
            if len(cluster):
                self.units[number] = with_shape(
                    self.units[number], cluster, others, self._rate_hz, self._band
                )

    def _describe_trains(self) -> None:
        labels = self.history.labels(-TRAIN_ROWS)
        for number, unit in self.units.items():
            self.units[number] = with_train(unit, labels["sample"][labels["unit"] == number] / self._rate_hz)


def _units_of(matches: np.ndarray, templates: list[Template]) -> NDArray[np.int64]:
    return np.array([*(template.unit for template in templates), UNSORTED])[matches["index"]]
