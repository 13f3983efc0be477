"""One round of learning on a wire's latest spikes: follow, split, find and merge."""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from rtservice.signal.matching import MOST_TEMPLATES, NO_MATCH
from rtservice.signal.spikes import UNSORTED, Template
from rtservice.sorting.cluster import Cluster, separation
from rtservice.sorting.settings import SortingSettings
from rtservice.sorting.space import Space, Waveforms, shifted
from rtservice.sorting.valleys import CLEAR_VALLEY, divide
from rtservice.sorting.verdicts import is_hash, is_interference, neuron_in

ChangeKind = Literal["found", "split", "merged", "rejected", "silent"]
NO_VALLEY, JUDGING_SPIKES = 1.5, 40
"""Units merge on far less of a valley than they split on, so that identities do not flicker."""
HASH_SPIKES = 150
"""Fewer could be two neurons that have yet to show a valley."""
HASH_CLEARANCE_SD = 1.5
"""A unit that stands further above the threshold is never given up as hash."""
FIRING_SCALE = 0.8


@dataclass
class _Known:
    unit: int
    cluster: Cluster
    template: Template | None = None
    is_firing: bool = True
    """A silent unit's template is left alone, or strays would slowly make it theirs."""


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
        self,
        templates: list[Template],
        times_s: NDArray[np.float64],
        waveforms_uv: Waveforms,
        older: int,
        new: int,
    ) -> None:
        """The first `older` spikes are unsorted ones from further back, in which slow units can show.

        The last `new` came since the lesson before.
        """
        matches = self._space.match(waveforms_uv, templates)
        unmatched, recent = matches["index"] == NO_MATCH, np.arange(len(times_s)) >= older
        lags = np.where(unmatched, self._space.peak_lags(waveforms_uv), matches["lag"])
        spikes = Cluster(self._space, times_s, shifted(waveforms_uv, lags))
        for index, template in enumerate(templates):
            members = (matches["index"] == index) & ~matches["overlapped"] & recent
            latest = members & (np.arange(len(times_s)) >= len(times_s) - new)
            is_firing = latest.any() and np.median(matches["scale"][latest]) >= FIRING_SCALE
            is_firing = is_firing or self._neuron_in(spikes.part(latest)) is not None
            self._known.append(_Known(template.unit, spikes.part(members), template, bool(is_firing)))

        self._merge()
        for known in list(self._known):
            self._split(known)
        self._find(spikes.part(unmatched))
        self._reject()

        unsorted = spikes.part(unmatched & recent)
        self.clusters[UNSORTED] = unsorted
        for known in sorted(self._known, key=lambda known: len(known.cluster)):
            if known.is_firing and len(known.cluster) >= self._settings.least_spikes:
                known.template = known.cluster.template(
                    known.unit, len(times_s) - older, unsorted.waveforms_uv
                )
            if known.unit != UNSORTED and len(known.cluster) >= self._settings.least_spikes:
                self.clusters[known.unit] = known.cluster
        self.templates = [replace(k.template, unit=k.unit) for k in self._known if k.template]

    def _merge(self) -> None:
        """Taking turns is no ground for a merge: two time cells do so."""
        ready = [
            k for k in self._known if k.unit != UNSORTED and len(k.cluster) >= self._settings.least_spikes
        ]
        for first, second in combinations(ready, 2):
            a, b = first.cluster, second.cluster
            if len(a) + len(b) >= JUDGING_SPIKES and separation(a, b, allow_drift=False) < NO_VALLEY:
                first.cluster = a.joined(b) if len(a) >= len(b) else b.joined(a)
                self._known = [known for known in self._known if known is not second]
                if first.unit != second.unit:
                    survivor, absorbed = sorted((first.unit, second.unit))
                    self._rename(absorbed, survivor)
                    self.changes.append(("merged", (survivor, absorbed)))
                return

    def _split(self, known: _Known) -> None:
        """The part that is most like the template keeps the name, and none does if all are strangers."""
        if known.unit == UNSORTED or known.template is None or not (parts := self._divide(known.cluster)):
            return
        if len(parts) == 1 and known.cluster.resembles(known.template):
            return
        neurons = [neuron for part in parts if (neuron := self._neuron_in(part))]
        centre = self._space.points(known.template.waveform_uv)
        neurons.sort(key=lambda neuron: float(np.linalg.norm(neuron.centre - centre)))
        is_a_mixture = len(neurons) > 1 and known.cluster.resembles(known.template)
        if neurons and (is_a_mixture or neurons[0].resembles(known.template)):
            known.cluster = neurons.pop(0)
        elif neurons or not known.cluster.resembles(known.template):
            known.cluster = known.cluster.part(slice(0))
        for neuron in neurons:
            if not self._absorb(neuron):
                self._add(neuron, "split", known.unit)

    def _find(self, unsorted: Cluster) -> None:
        for part in self._divide(unsorted):
            if (neuron := self._neuron_in(part)) and not self._absorb(neuron):
                self._add(neuron, "found")

    def _absorb(self, part: Cluster) -> bool:
        """Join it to a known cluster that no valley parts it from."""
        rivals = [known for known in self._known if len(known.cluster) >= self._settings.least_spikes]
        depths = [separation(known.cluster, part, allow_drift=True) for known in rivals]
        if not depths or min(depths) >= CLEAR_VALLEY - 0.5:
            return False
        nearest = rivals[int(np.argmin(depths))]
        if (both := nearest.cluster.joined(part)).is_compact:
            nearest.cluster, nearest.is_firing = both, True
        return True

    def _add(self, cluster: Cluster, kind: ChangeKind, *parent: int) -> None:
        if len(self._known) == MOST_TEMPLATES:
            # Noise that has ceased must not keep a neuron out for good.
            ceased = next((k for k in self._known if k.unit == UNSORTED and not k.is_firing), None)
            if ceased is None:
                return
            self._known = [known for known in self._known if known is not ceased]
        if is_interference(cluster):
            self._known.append(_Known(UNSORTED, cluster))
            return
        self._known.append(_Known(self.next_unit, cluster))
        self.changes.append((kind, (*parent, self.next_unit)))
        self.next_unit += 1

    def _reject(self) -> None:
        """Interference keeps its template, which then catches it. Hash does not: a neuron may show there."""
        for known in self._known:
            if known.unit == UNSORTED or not known.is_firing or len(known.cluster) < JUDGING_SPIKES:
                continue
            spikes = len(known.cluster)
            is_low = known.cluster.height_sd < self._threshold_sd + HASH_CLEARANCE_SD
            hashy = spikes >= HASH_SPIKES and is_low and is_hash(known.cluster, doubt=spikes**-0.5)
            if hashy or is_interference(known.cluster):
                self.changes.append(("rejected", (known.unit,)))
                self._rename(known.unit, UNSORTED)
                if hashy:
                    self._known = [other for other in self._known if other is not known]

    def _rename(self, unit: int, heir: int) -> None:
        for known in self._known:
            known.unit = heir if known.unit == unit else known.unit

    def _divide(self, cluster: Cluster) -> list[Cluster]:
        least = self._settings.least_spikes
        return [cluster.part(rows) for rows in divide(cluster.points, least) if len(rows) >= least]

    def _neuron_in(self, cluster: Cluster) -> Cluster | None:
        return neuron_in(cluster, self._threshold_sd, self._settings.least_spikes)
