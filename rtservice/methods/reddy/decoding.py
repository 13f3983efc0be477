"""Split-half decoding of the period from the pattern of rates over all units."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.stats import ttest_1samp

from rtservice.methods.binning import Floats, seeded
from rtservice.methods.rates import elapsed_edges, population_hz
from rtservice.methods.reddy.periods import Periods
from rtservice.methods.session import Findings, Row, Train
from rtservice.methods.shifts import shuffle_p_value

GAP_PERIODS, IMAGE_PERIODS = (4, 5, 10), (2, 3, 4, 5)
ITERATIONS, SPLITS_OF_IMAGES, SHUFFLES = 50, 200, 99
FEWEST_UNITS, FEWEST_TRIALS = 3, 4
Singles = NDArray[np.float32]


def accuracies(rates: Singles, train: Singles, test: Singles) -> Floats:
    """For each split, the share of pairs in which a period is nearer to itself than to the other.

    `rates` is [trials, periods, units], and the halves are [splits, trials] of weights that sum to one.
    """
    first, second = np.tensordot(train, rates, 1), np.tensordot(test, rates, 1)
    mean = first.mean(axis=1, keepdims=True)
    first -= mean
    second -= mean
    spread = np.sqrt(np.einsum("spu,spu->su", first, first))[:, None]
    scale = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 1e-4)
    for half in (first, second):
        half *= scale
        half -= half.mean(axis=2, keepdims=True)
    # The lengths of the first half's vectors are the same on both sides of each comparison.
    lengths = np.sqrt(np.einsum("spu,spu->sp", second, second))[:, None]
    likeness = first @ second.transpose(0, 2, 1) / np.maximum(lengths, 1e-9)
    lead = np.diagonal(likeness, axis1=1, axis2=2)[..., None] - likeness
    periods = rates.shape[1]
    return 0.5 + np.sign(lead).sum(axis=(1, 2), dtype=float) / (2 * periods * (periods - 1))


def decode(kind: str, trains: Sequence[Train], spans_s: Floats, periods: Periods, found: Findings) -> None:
    if len(trains) < FEWEST_UNITS or len(spans_s) < FEWEST_TRIALS:
        found.notes.append(
            f"{kind}: split-half decoding needs {FEWEST_UNITS} units and {FEWEST_TRIALS} trials."
        )
        return
    rng = seeded("reddy", "decoding", kind)
    for count in IMAGE_PERIODS if periods.follows_images else GAP_PERIODS:
        if periods.follows_images:
            rates, strata = _image_rates(trains, periods, count, rng)
        else:
            rates = population_hz(trains, elapsed_edges(spans_s, count), rng)
            strata = [np.arange(len(spans_s))]
        if not strata or len(strata) * min(map(len, strata)) < FEWEST_TRIALS:
            found.notes.append(
                f"{kind}: too few trials of {count} images begin with each image to decode them."
            )
            continue
        splits = SPLITS_OF_IMAGES if periods.follows_images else 1
        row = {"interval": kind, "periods": count, **_tested(rates.astype(np.float32), strata, splits, rng)}
        found.tables.setdefault("reddy_decoding", []).append(row)


def _image_rates(
    trains: Sequence[Train], periods: Periods, count: int, rng: np.random.Generator
) -> tuple[Floats, list[NDArray[np.intp]]]:
    """The first images of the trials that have so many, and those trials by the image that they begin with.

    In a fixed sequence, equally many trials of each beginning put each image equally often in each period.
    """
    shown = [
        np.flatnonzero(periods.is_image & (periods.trial == trial)) for trial in np.unique(periods.trial)
    ]
    rows = np.array([each[:count] for each in shown if len(each) >= count], int).reshape(-1, count)
    if not len(rows):
        return np.empty((0, count, len(trains))), []
    rates = population_hz(trains, periods.edges_s[rows], rng, periods.width_s[rows, None])[:, :, 0]
    images = np.unique(periods.image[periods.is_image])
    return rates, [np.flatnonzero(periods.image[rows[:, 0]] == image) for image in images]


def _tested(rates: Singles, strata: list[NDArray[np.intp]], splits: int, rng: np.random.Generator) -> Row:
    trials, periods, units = rates.shape
    each = min(map(len, strata))
    size = each * len(strata)
    halves = np.zeros((ITERATIONS, 2, splits, trials), np.float32)
    for train, test in halves:
        balanced = np.concatenate([rng.choice(stratum, each, replace=False) for stratum in strata])
        order = rng.permuted(np.tile(balanced, (splits, 1)), axis=1)
        np.put_along_axis(train, order[:, : size // 2], 1 / (size // 2), axis=1)
        np.put_along_axis(test, order[:, size // 2 :], 1 / (size - size // 2), axis=1)
    by_iteration = np.array([accuracies(rates, train, test).mean() for train, test in halves])

    def rotated_accuracy(shifts: NDArray[np.int64]) -> float:
        rotated = rates[np.arange(trials)[:, None], (np.arange(periods) + shifts[:, None]) % periods]
        return float(accuracies(rotated, halves[:, 0, 0], halves[:, 1, 0]).mean())

    null = np.array([rotated_accuracy(shifts) for shifts in rng.integers(periods, size=(SHUFFLES, trials))])
    return {
        "units": units,
        "trials": size,
        "accuracy": float(by_iteration.mean()),
        "sd": float(by_iteration.std(ddof=1)),
        "p_value": float(ttest_1samp(by_iteration, 0.5).pvalue) if np.ptp(by_iteration) > 1e-9 else None,
        "shuffle_p_value": shuffle_p_value(rotated_accuracy(np.zeros(trials, int)), null),
    }
