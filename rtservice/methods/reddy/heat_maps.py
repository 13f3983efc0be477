"""Heat maps that are sorted on one half of the trials and drawn from the other."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import rankdata

from rtservice.methods.binning import Floats, Ints, binned, ratio
from rtservice.methods.rates import elapsed_edges, population_hz, smoother
from rtservice.methods.session import Train
from rtservice.methods.shifts import shuffle_p_value

BINS, SMOOTHING_BINS = 40, 1.5
SPLITS, BATCH = 1000, 50
SURROGATES, SHUFFLES = 10_000, 499


@dataclass(frozen=True)
class HeatMaps:
    """[cells, bins], with each cell scaled from 0 to 1."""

    original: Floats
    cross_validated: Floats
    spearman: float
    p_value: float


def smoothed(trains: Sequence[Train], spans_s: Floats) -> tuple[Floats, Floats]:
    """Spikes and known seconds, as [trials, units, bins]."""
    edges_s = elapsed_edges(spans_s, BINS)
    counts, known_s = (
        np.stack([binned(train, edges_s) for train in trains], axis=2) @ smoother(BINS, SMOOTHING_BINS).T
    )
    return counts, known_s


def tuning_hz(counts: Floats, known_s: Floats) -> Floats:
    """NaN where next to nothing is known."""
    return ratio(counts, np.where(known_s > 0.01 * known_s.max(axis=-1, keepdims=True), known_s, 0))


def heat_maps(counts: Floats, known_s: Floats, rng: np.random.Generator) -> HeatMaps:
    trials, cells, _ = counts.shape
    all_counts, all_known_s = counts.sum(axis=0), known_s.sum(axis=0)
    original = _scaled(tuning_hz(all_counts, all_known_s))
    cross_validated, unsorted = np.zeros((2, *original.shape))
    for _ in range(SPLITS // BATCH):
        half = rng.permuted(np.tile(np.arange(trials) < trials / 2, (BATCH, 1)), axis=1)
        sorting, drawn = (
            tuning_hz(np.tensordot(chosen, counts, 1), np.tensordot(chosen, known_s, 1))
            for chosen in (half.astype(float), (~half).astype(float))
        )
        # Ties are broken at random, or the order of the units would show as structure.
        order = np.argsort(np.nan_to_num(sorting).argmax(axis=2) + rng.random((BATCH, cells)), axis=1)
        drawn = _scaled(drawn)
        cross_validated += drawn[np.arange(BATCH)[:, None], order].sum(axis=0) / SPLITS
        unsorted += drawn.sum(axis=0) / SPLITS
    original = original[np.argsort(original.argmax(axis=1), kind="stable")]

    ranks = _unit_ranks(original)
    spearman = float(np.sum(ranks * _unit_ranks(cross_validated)))
    # Reordering rows changes no rank, so each surrogate is a sum of these products.
    products = ranks @ _unit_ranks(unsorted).T
    orders = rng.permuted(np.tile(np.arange(cells), (SURROGATES, 1)), axis=1)
    surrogates = products[np.arange(cells), orders].sum(axis=1)
    return HeatMaps(original, cross_validated, spearman, shuffle_p_value(spearman, surrogates))


def reliability_p_value(trains: Sequence[Train], spans_s: Floats, rng: np.random.Generator) -> float:
    """Whether tuning repeats between odd and even trials more than after rotating each trial.

    It takes every unit, since those that were chosen for their tuning would repeat even in noise.
    """
    rates = population_hz(trains, elapsed_edges(spans_s, BINS), rng).astype(np.float32)
    twice, smooth = np.concatenate([rates, rates], axis=1), smoother(BINS, SMOOTHING_BINS)

    def reliability(shifts: Ints) -> float:
        halves = np.zeros((2, BINS, len(trains)), np.float32)
        for trial, shift in enumerate(shifts):
            halves[trial % 2] += twice[trial, shift : shift + BINS]
        odd, even = curves = smooth @ halves
        curves -= curves.mean(axis=1, keepdims=True)
        sizes = np.linalg.norm(curves, axis=1).prod(axis=0)
        return float(np.sum((odd * even).sum(axis=0) / np.maximum(sizes, 1e-9)))

    null = np.array([reliability(shifts) for shifts in rng.integers(BINS, size=(SHUFFLES, len(rates)))])
    return shuffle_p_value(reliability(np.zeros(len(rates), int)), null)


def _scaled(rates: Floats) -> Floats:
    low, high = (extreme.reduce(rates, axis=-1, keepdims=True) for extreme in (np.fmin, np.fmax))
    return np.nan_to_num(ratio(rates - low, high - low), copy=False)


def _unit_ranks(values: Floats) -> Floats:
    ranks = rankdata(values).reshape(values.shape) - (values.size + 1) / 2
    return ranks / (np.linalg.norm(ranks) or 1)
