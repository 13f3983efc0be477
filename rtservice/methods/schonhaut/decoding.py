"""Support vector machines that tell the time within an event, across events and over a whole trial."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import ttest_rel
from sklearn.svm import SVC

from rtservice.methods.binning import Floats, Ints, by_kind, ratio, seeded, spans_of, typical_duration_s
from rtservice.methods.rates import centres_s, elapsed_edges, population_hz
from rtservice.methods.schonhaut.regression import SIMILAR_LENGTH
from rtservice.methods.schonhaut.search import Search
from rtservice.methods.session import Findings, Matrix, Session

BIN_S = 2.0
FEWEST_BINS, MOST_BINS = 5, 30
FEWEST_TRIALS = 4
INNER_FOLDS = 5
WHOLE_TRIAL = "all events"


@dataclass(frozen=True)
class Patterns:
    """[trials, bins, units] of rates, and the time that each bin stands for."""

    rates_hz: Floats
    times_s: Floats


def decode(
    session: Session, time_cells: Mapping[str, Collection[str]], search: Search, found: Findings
) -> None:
    """`time_cells` names, for each kind, the units with an effect of time or of time by event."""
    spans_s = {kind: spans_of(intervals) for kind, intervals in by_kind(session.intervals).items()}
    for kind in [kind for kind in spans_s if len(spans_s[kind]) < FEWEST_TRIALS]:
        found.notes.append(f"{kind}: decoding time needs {FEWEST_TRIALS} trials.")
        del spans_s[kind]

    def patterns(spans: Floats, bins: int | None = None) -> Patterns:
        duration_s = typical_duration_s(spans)
        bins = bins or int(np.clip(round(duration_s / BIN_S), FEWEST_BINS, MOST_BINS))
        edges_s = elapsed_edges(spans[_spread(len(spans), search.most_trials)], bins)
        rates = population_hz(session.trains, edges_s, seeded("schonhaut", "unknown"))
        return Patterns(rates, centres_s(duration_s, bins))

    for kind, spans in spans_s.items():
        own = patterns(spans)
        tests = {(kind, "same"): own}
        for other in [other for other in spans_s if other != kind]:
            for mapping, window_s in _windows(typical_duration_s(spans), spans_s[other]):
                tests[other, mapping] = patterns(window_s, len(own.times_s))
        is_cell = np.array([train.unit in time_cells.get(kind, ()) for train in session.trains])
        for group, chosen in {"all": is_cell | True, "time cells": is_cell, "others": ~is_cell}.items():
            if chosen.any():
                _evaluate(kind, group, chosen, own, tests, search, found)

    trials = _whole_trials(spans_s)
    if len(trials) < FEWEST_TRIALS or len(spans_s) < 2:
        found.notes.append(
            f"Decoding over all events needs {FEWEST_TRIALS} trials of two or more kinds of interval."
        )
        return
    parts = [patterns(trials[:, event]) for event in range(len(spans_s))]
    starts_s = np.cumsum([0, *(_end_s(part) for part in parts[:-1])])
    whole = Patterns(
        np.concatenate([part.rates_hz for part in parts], axis=1),
        np.concatenate([part.times_s + start_s for part, start_s in zip(parts, starts_s, strict=True)]),
    )
    everyone = np.ones(len(session.trains), bool)
    _evaluate(WHOLE_TRIAL, "all", everyone, whole, {(WHOLE_TRIAL, "same"): whole}, search, found)


def predictions(train: Floats, labels: Ints, tests: Sequence[Floats], search: Search) -> list[Ints]:
    """The bins predicted for each of `tests`, whose trial n meets a machine that never saw trial n."""
    folds = min(search.outer_folds or len(train), len(train))
    predicted = [np.empty(test.shape[:2], int) for test in tests]
    for fold in range(folds):
        kept = np.arange(len(train)) % folds != fold
        machine = _fitted(
            train[kept], labels[kept], **_best_parameters(train[kept], labels[kept], search, fold)
        )
        for test, bins in zip(tests, predicted, strict=True):
            if len(test) > fold:
                bins[fold::folds] = _predicted(machine, test[fold::folds])
    return predicted


def _fitted(z: Floats, labels: Ints, **parameters: float) -> Any:
    return SVC(kernel="rbf", **parameters).fit(z.reshape(-1, z.shape[2]), labels.ravel())


def _predicted(machine: Any, z: Floats) -> Ints:
    return machine.predict(z.reshape(-1, z.shape[2])).reshape(z.shape[:2])


def _best_parameters(z: Floats, labels: Ints, search: Search, fold: int) -> dict[str, float]:
    drawn = 10 ** seeded("schonhaut", "search", str(fold)).uniform(-9, 9, (search.candidates, 2))
    inner = np.arange(len(z)) % INNER_FOLDS

    def hits(parameters: dict[str, float]) -> int:
        machines = {k: _fitted(z[inner != k], labels[inner != k], **parameters) for k in np.unique(inner)}
        return sum(
            int(np.sum(_predicted(machines[k], z[inner == k]) == labels[inner == k])) for k in machines
        )

    return max(({"C": c, "gamma": gamma} for c, gamma in drawn.tolist()), key=hits, default={})


def _evaluate(
    trained_on: str,
    group: str,
    units: NDArray[np.bool_],
    own: Patterns,
    tests: Mapping[tuple[str, str], Patterns],
    search: Search,
    found: Findings,
) -> None:
    def standardised(patterns: Patterns) -> Floats:
        rates = patterns.rates_hz[..., units]
        return np.nan_to_num(ratio(rates - rates.mean(axis=(0, 1)), rates.std(axis=(0, 1))))

    trials, bins, _ = own.rates_hz.shape
    labels = np.tile(np.arange(bins), (trials, 1))
    shifted = (labels + seeded("schonhaut", "null", trained_on).integers(bins, size=(trials, 1))) % bins
    train, tested = standardised(own), [standardised(test) for test in tests.values()]
    real, null = (predictions(train, given, tested, search) for given in (labels, shifted))
    for ((tested_on, mapping), test), guessed, chance in zip(tests.items(), real, null, strict=True):
        error_s, null_error_s = (np.abs(test.times_s[each] - test.times_s) for each in (guessed, chance))
        by_trial = error_s.mean(axis=1), null_error_s.mean(axis=1)
        varies = np.ptp(by_trial[0] - by_trial[1]) > 1e-9
        names = {"trained_on": trained_on, "tested_on": tested_on, "mapping": mapping, "group": group}
        found.tables.setdefault("schonhaut_decoding", []).append(
            {
                **names,
                "units": int(units.sum()),
                "trials": len(guessed),
                "accuracy": float(np.mean(guessed == np.arange(bins))),
                "error_s": float(error_s.mean()),
                "null_error_s": float(null_error_s.mean()),
                "p_value": float(ttest_rel(*by_trial).pvalue) if varies else None,
            }
        )
        found.tables.setdefault("schonhaut_decoding_by_time", []).extend(
            {**names, "time_s": float(time_s), "error_s": float(error), "null_error_s": float(null_error)}
            for time_s, error, null_error in zip(
                test.times_s, error_s.mean(0), null_error_s.mean(0), strict=True
            )
        )
        if group == "all" and mapping == "same":
            confusion = (guessed[..., None] == np.arange(bins)).mean(axis=0)
            extent = (0.0, _end_s(test))
            title = f"Schonhaut: time decoded in {tested_on}, trained on {trained_on}"
            labelled = ("Share of trials", "True time (s)", "Decoded time (s)")
            found.matrices.append(Matrix(title, confusion, *labelled, extent, extent))


def _end_s(patterns: Patterns) -> float:
    return float(1.5 * patterns.times_s[-1] - 0.5 * patterns.times_s[-2])


def _windows(duration_s: float, spans_s: Floats) -> Iterator[tuple[str, Floats]]:
    """The ways to lay a decoder's interval over another that is as long or longer."""
    other_s = typical_duration_s(spans_s)
    if other_s > SIMILAR_LENGTH * duration_s:
        yield "first", np.column_stack([spans_s[:, 0], np.minimum(spans_s[:, 0] + duration_s, spans_s[:, 1])])
        yield "last", np.column_stack([np.maximum(spans_s[:, 1] - duration_s, spans_s[:, 0]), spans_s[:, 1]])
        yield "relative", spans_s
    elif other_s * SIMILAR_LENGTH >= duration_s:
        yield "same", spans_s


def _spread(trials: int, most: int | None) -> Ints:
    return np.linspace(0, trials - 1, min(trials, most or trials)).round().astype(int)


def _whole_trials(spans_s: Mapping[str, Floats]) -> Floats:
    """[trials, events, 2] of the runs that hold every kind once, in the order in which they first came."""
    ordered = sorted(
        (*span, event) for event, spans in enumerate(spans_s.values()) for span in spans.tolist()
    )
    firsts = [index for index, (_, _, event) in enumerate(ordered) if event == 0]
    runs = [ordered[first:stop] for first, stop in pairwise([*firsts, len(ordered)])]
    whole = [
        [span[:2] for span in run] for run in runs if [span[2] for span in run] == [*range(len(spans_s))]
    ]
    return np.array(whole).reshape(len(whole), len(spans_s), 2)
