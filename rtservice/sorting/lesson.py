"""One round of learning on a wire's latest spikes: follow, split, find and merge."""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from rtservice.signal.matching import MOST_TEMPLATES, NO_MATCH
from rtservice.signal.spikes import UNSORTED, Template
from rtservice.sorting.cluster import Cluster, separation
from rtservice.sorting.quality import is_interference
from rtservice.sorting.settings import SortingSettings
from rtservice.sorting.space import Space, Waveforms, shifted
from rtservice.sorting.valleys import CLEAR_VALLEY, divide

ChangeKind = Literal["found", "split", "merged", "rejected", "silent"]
NO_VALLEY, MERGING_SPIKES = 1.5, 40
"""Units merge on far less of a valley than they split on, so that identities do not flicker."""
THRESHOLD_CLEARANCE_SD = 0.55
"""Hash piles up against the threshold, while a unit's median height clears it by this much."""


@dataclass
class _Known:
    unit: int
    cluster: Cluster
    template: Template | None = None


class Lesson:
    """Its results are `templates`, `clusters` (by unit) and `changes`.

    A merge names the surviving unit first, and a split the parent.
    """

    def __init__(self, space: Space, settings: SortingSettings, threshold_sd: float, next_unit: int) -> None:
        self._space, self._settings, self._threshold_sd = space, settings, threshold_sd
        self._known: list[_Known] = []
        self.next_unit = next_unit
        self.templates: list[Template] = []
        self.clusters: dict[int, Cluster] = {}
        self.changes: list[tuple[ChangeKind, tuple[int, ...]]] = []

    def learn(
        self, templates: list[Template], times_s: NDArray[np.float64], waveforms_uv: Waveforms, older: int
    ) -> None:
        """The first `older` spikes are unsorted ones from further back, in which slow units can show."""
        matches = self._space.match(waveforms_uv, templates)
        unmatched, recent = matches["index"] == NO_MATCH, np.arange(len(times_s)) >= older
        lags = np.where(unmatched, self._space.peak_lags(waveforms_uv), matches["lag"])
        spikes = Cluster(self._space, times_s, shifted(waveforms_uv, lags))
        for index, template in enumerate(templates):
            members = spikes.part((matches["index"] == index) & ~matches["overlapped"] & recent)
            self._known.append(_Known(template.unit, members, template))

        self._merge()
        for known in list(self._known):
            self._split(known)
        self._find(spikes.part(unmatched))
        self._reject()

        unsorted = spikes.part(unmatched & recent)
        self.clusters[UNSORTED] = unsorted
        for known in sorted(self._known, key=lambda known: len(known.cluster)):
            if len(known.cluster) >= self._settings.least_spikes:
                known.template = known.cluster.template(
                    known.unit, len(times_s) - older, unsorted.waveforms_uv
                )
                if known.unit != UNSORTED:
                    self.clusters[known.unit] = known.cluster
        self.templates = [replace(k.template, unit=k.unit) for k in self._known if k.template]

    def _merge(self) -> None:
        ready = [
            k for k in self._known if k.unit != UNSORTED and len(k.cluster) >= self._settings.least_spikes
        ]
        for first, second in combinations(ready, 2):
            a, b = first.cluster, second.cluster
            if len(a) + len(b) >= MERGING_SPIKES and separation(a, b) < NO_VALLEY:
                first.cluster = a.joined(b) if len(a) >= len(b) else b.joined(a)
                self._known = [known for known in self._known if known is not second]
                if first.unit != second.unit:
                    survivor, absorbed = sorted((first.unit, second.unit))
                    self._rename(absorbed, survivor)
                    self.changes.append(("merged", (survivor, absorbed)))
                return

    def _split(self, known: _Known) -> None:
        if known.unit == UNSORTED:
            return
        whole, parts = known.cluster, divide(known.cluster.points, self._settings.least_spikes)
        if len(parts) == 1:
            return
        clusters = [whole.part(rows) for rows in parts]
        known.cluster = max(clusters, key=lambda part: (self._is_a_unit(part), len(part)))
        for part in [part for part in clusters if part is not known.cluster]:
            if len(part) >= self._settings.least_spikes and not self._absorb(part) and self._is_a_unit(part):
                self._add(part, "split", known.unit)

    def _find(self, unsorted: Cluster) -> None:
        for rows in divide(unsorted.points, self._settings.least_spikes):
            if len(rows) < self._settings.least_spikes:
                continue
            part = unsorted.part(rows)
            if self._is_a_unit(part) and self._clears_threshold(part):
                part = part.aligned_to(part.mean_uv)
                if not self._absorb(part):
                    self._add(part, "found")

    def _absorb(self, part: Cluster) -> bool:
        """Join it to a known cluster that no valley parts it from."""
        rivals = [known for known in self._known if len(known.cluster) >= self._settings.least_spikes]
        depths = [separation(known.cluster, part) for known in rivals]
        if not depths or min(depths) >= CLEAR_VALLEY - 0.5:
            return False
        nearest = rivals[int(np.argmin(depths))]
        if self._is_a_unit(both := nearest.cluster.joined(part)):
            nearest.cluster = both
        return True

    def _add(self, cluster: Cluster, kind: ChangeKind, *parent: int) -> None:
        if len(self._known) == MOST_TEMPLATES:
            return
        if is_interference(cluster):
            self._known.append(_Known(UNSORTED, cluster))
            return
        self._known.append(_Known(self.next_unit, cluster))
        self.changes.append((kind, (*parent, self.next_unit)))
        self.next_unit += 1

    def _reject(self) -> None:
        """Interference keeps its template, which then catches it."""
        for known in self._known:
            if (
                known.unit != UNSORTED
                and len(known.cluster) >= MERGING_SPIKES
                and is_interference(known.cluster)
            ):
                self.changes.append(("rejected", (known.unit,)))
                self._rename(known.unit, UNSORTED)

    def _rename(self, unit: int, heir: int) -> None:
        for known in self._known:
            known.unit = heir if known.unit == unit else known.unit

    def _is_a_unit(self, cluster: Cluster) -> bool:
        return (
            cluster.distance_sd >= self._settings.least_distance_sd
            and cluster.misfit <= cluster.tolerable_misfit
        )

    def _clears_threshold(self, cluster: Cluster) -> bool:
        height_uv = np.median(np.abs(cluster.waveforms_uv).max(axis=1))
        clearance_sd = height_uv / self._space.noise_uv - self._threshold_sd
        return bool(clearance_sd >= THRESHOLD_CLEARANCE_SD + 1.5 / len(cluster) ** 0.5)
