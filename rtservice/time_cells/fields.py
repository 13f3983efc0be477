"""Every unit's time fields and live verdict, kept as running sums."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from rtservice.methods.binning import Floats, KnownTime, bin_edges, by_kind, ratio, spans_of
from rtservice.methods.session import Train
from rtservice.time_cells.curves import (
    TimeField,
    find_fields,
    rank_scores,
    smoothed_rates,
    umbach_kernel_sd_s,
)
from rtservice.time_cells.evidence import ALPHA, BINS, TEMPLATES, pooled_log_evidence, trial_log_evidence
from rtservice.time_cells.model import ConfirmedField, SequenceModel
from task_bridge.events import Interval

MOST_TRUST = 0.95
"""The rest of a modelled rate is the unit's mean, so that one stray spike cannot rule a moment out."""


@dataclass(frozen=True)
class FieldSummary:
    """One unit in one kind of interval. Curves have 40 bins of normalised time, with NaN where unknown."""

    unit: str
    interval: str
    trials: int
    duration_s: float
    """The mean length of those trials, to which all times here are scaled."""
    rates_hz: Floats
    odd_rates_hz: Floats
    even_rates_hz: Floats
    fields: tuple[TimeField, ...]
    """The highest first. Any unit that fires has one; it means something only in a time cell."""
    peak_s: float | None
    rho: float | None
    """The mean Spearman correlation of each trial's curve with the mean curve (Umbach et al. 2020)."""
    p_value: float
    is_time_cell: bool
    log_evidence: Floats
    """After each trial. A unit is a time cell once this has reached log(20)."""


@dataclass
class _Tally:
    """One unit in one kind of interval. `counts` and `known_s` have a row for odd trials and one for even."""

    total_s: float = 0.0
    scored_until_s: float = -math.inf
    counts: Floats = field(default_factory=lambda: np.zeros((2, BINS)))
    known_s: Floats = field(default_factory=lambda: np.zeros((2, BINS)))
    curve_sum: Floats = field(default_factory=lambda: np.zeros(BINS))
    curves_seen: Floats = field(default_factory=lambda: np.zeros(BINS))
    rank_sum: Floats = field(default_factory=lambda: np.zeros(BINS))
    ranked_trials: int = 0
    by_template: Floats = field(default_factory=lambda: np.zeros(len(TEMPLATES)))
    most_log_evidence: float = 0.0
    log_evidence: list[float] = field(default_factory=list)

    @property
    def trials(self) -> int:
        return len(self.log_evidence)

    @property
    def p_value(self) -> float:
        return math.exp(-self.most_log_evidence)

    def extend(self, train: Train, spans_s: Floats) -> None:
        known = KnownTime(train, spans_s.min(), spans_s.max())
        counts, known_s = known.binned(bin_edges(spans_s, BINS))
        halves = (self.trials + np.arange(len(spans_s))) % 2
        np.add.at(self.counts, halves, counts)
        np.add.at(self.known_s, halves, known_s)
        durations_s = spans_s[:, 1] - spans_s[:, 0]
        self.total_s += float(durations_s.sum())
        sd_bins = np.array([umbach_kernel_sd_s(duration) / duration * BINS for duration in durations_s])
        self._add_curves(smoothed_rates(counts, known_s, sd_bins))
        self._add_evidence(known, spans_s)

    def _add_curves(self, curves: Floats) -> None:
        self.curve_sum += np.nansum(curves, axis=0)
        self.curves_seen += np.isfinite(curves).sum(axis=0)
        ranks = rank_scores(curves)
        self.rank_sum += ranks.sum(axis=0)
        self.ranked_trials += int(ranks.any(axis=1).sum())

    def _add_evidence(self, known: KnownTime, spans_s: Floats) -> None:
        # Where intervals overlap, a spike is evidence in the first only: the product needs fresh data.
        scored_until_s = np.maximum.accumulate(np.append(self.scored_until_s, spans_s[:, 1]))
        self.scored_until_s = float(scored_until_s[-1])
        running = self.by_template + trial_log_evidence(known, spans_s, scored_until_s[:-1]).cumsum(axis=0)
        self.by_template = running[-1].copy()
        log_evidence = pooled_log_evidence(running).tolist()
        self.log_evidence += log_evidence
        self.most_log_evidence = max(self.most_log_evidence, *log_evidence)

    def fields(self, duration_s: float) -> tuple[TimeField, ...]:
        return find_fields(self.counts.sum(axis=0), self.known_s.sum(axis=0), duration_s)

    def rates_hz(self) -> Floats:
        return smoothed_rates(self.counts.sum(axis=0), self.known_s.sum(axis=0))

    def rho(self) -> float | None:
        if self.ranked_trials < 2:
            return None
        mean_ranks = rank_scores(ratio(self.curve_sum, self.curves_seen))
        return float(self.rank_sum @ mean_ranks / self.ranked_trials)

    def modelled_rates_hz(self) -> Floats:
        """The curve, drawn towards the unit's mean rate unless the evidence speaks for a field."""
        mean_hz = self.counts.sum() / self.known_s.sum()
        odds = ALPHA * math.exp(min(self.log_evidence[-1], 50))
        return mean_hz + MOST_TRUST * odds / (1 + odds) * np.nan_to_num(self.rates_hz() - mean_hz)


class TimeFields:
    """Intervals are given in the order in which they end. Any that is not complete is passed over."""

    def __init__(self) -> None:
        self._tallies: dict[str, dict[str, _Tally]] = {}

    @property
    def kinds(self) -> tuple[str, ...]:
        return tuple(self._tallies)

    def add(self, interval: Interval, trains: Iterable[Train]) -> None:
        """A unit that was silent needs an empty train: one that is left out was not observed."""
        for kind, usable in by_kind([interval]).items():
            tallies, spans_s = self._tallies.setdefault(kind, {}), spans_of(usable)
            for train in trains:
                if train.unit not in tallies:
                    tallies[train.unit] = _Tally()
                tallies[train.unit].extend(train, spans_s)

    def rebuild(self, train: Train, intervals: Iterable[Interval]) -> None:
        """Forget the unit, and work it out afresh from these intervals."""
        self.drop(train.unit)
        for kind, usable in by_kind(intervals).items():
            tally = self._tallies.setdefault(kind, {})[train.unit] = _Tally()
            tally.extend(train, spans_of(usable))

    def drop(self, unit: str) -> None:
        for tallies in self._tallies.values():
            tallies.pop(unit, None)

    def time_cells(self) -> set[str]:
        """The units that are confirmed in any kind of interval."""
        return {
            unit for tallies in self._tallies.values() for unit in tallies if tallies[unit].p_value <= ALPHA
        }

    def summaries(self, kind: str) -> list[FieldSummary]:
        return [_summarise(unit, kind, tally) for unit, tally in self._tallies.get(kind, {}).items()]

    def summary(self, unit: str, kind: str) -> FieldSummary | None:
        tally = self._tallies.get(kind, {}).get(unit)
        return None if tally is None else _summarise(unit, kind, tally)

    def sequence_model(self, kind: str) -> SequenceModel | None:
        """Of every unit that has fired in this kind of interval; None until one has."""
        tallies = {unit: tally for unit, tally in self._tallies.get(kind, {}).items() if tally.counts.any()}
        if not tallies:
            return None
        longest = max(tallies.values(), key=lambda tally: tally.trials)
        duration_s = longest.total_s / longest.trials
        confirmed = tuple(
            ConfirmedField(unit, found.start_s, found.end_s)
            for unit, tally in tallies.items()
            if tally.p_value <= ALPHA
            for found in tally.fields(duration_s)
        )
        rates_hz = np.array([tally.modelled_rates_hz() for tally in tallies.values()])
        return SequenceModel(kind, longest.trials, duration_s, tuple(tallies), rates_hz, confirmed)


def _summarise(unit: str, kind: str, tally: _Tally) -> FieldSummary:
    duration_s = tally.total_s / tally.trials
    fields = tally.fields(duration_s)
    odd_rates_hz, even_rates_hz = smoothed_rates(tally.counts, tally.known_s)
    return FieldSummary(
        unit=unit,
        interval=kind,
        trials=tally.trials,
        duration_s=duration_s,
        rates_hz=tally.rates_hz(),
        odd_rates_hz=odd_rates_hz,
        even_rates_hz=even_rates_hz,
        fields=fields,
        peak_s=fields[0].peak_s if fields else None,
        rho=tally.rho(),
        p_value=tally.p_value,
        is_time_cell=tally.p_value <= ALPHA,
        log_evidence=np.array(tally.log_evidence),
    )
