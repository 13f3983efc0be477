"""Cross-temporal linear discriminant analysis of the stimulus."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from rtservice.methods.binning import Floats, Ints, seeded, typical_duration_s
from rtservice.methods.rates import centres_s, elapsed_edges, population_hz
from rtservice.methods.session import Findings, Matrix, Train

BINS, ITERATIONS, TEST_SHARE = 25, 10, 0.2
FEWEST_TRIALS = 10


def discriminant(rates: Floats, labels: Ints) -> tuple[Floats, Floats]:
    """Weights as [units, classes] and offsets, for equal priors and a pooled covariance cut to full rank."""
    means = np.array([rates[labels == label].mean(axis=0) for label in range(labels.max() + 1)])
    within = rates - means[labels]
    if len(within) > within.shape[1]:
        variances, axes = np.linalg.eigh(within.T @ within)
    else:
        variances, over_trials = np.linalg.eigh(within @ within.T)
        axes = within.T @ over_trials / np.sqrt(np.maximum(variances, 1e-300))
    kept = variances > 1e-9 * max(variances.max(), 1e-9)
    weights = axes[:, kept] @ ((means @ axes[:, kept]) / variances[kept]).T
    return weights, -0.5 * np.einsum("cu,uc->c", means, weights)


def _cross_temporal(rates: Floats, labels: Ints, rng: np.random.Generator) -> Floats:
    """Accuracy as [iterations, tested bin, trained bin], from rates as [trials, bins, units]."""
    bins = rates.shape[1]
    accuracy = np.empty((ITERATIONS, bins, bins))
    for iteration in range(ITERATIONS):
        tested, trained = np.split(rng.permutation(len(labels)), [round(TEST_SHARE * len(labels))])
        classes, codes = np.unique(labels[trained], return_inverse=True)
        unseen = rates[tested].reshape(-1, rates.shape[2])
        for index in range(bins):
            weights, offsets = discriminant(rates[trained, index], codes)
            guesses = classes[(unseen @ weights + offsets).argmax(axis=1)].reshape(-1, bins)
            accuracy[iteration, :, index] = (guesses == labels[tested, None]).mean(axis=0)
    return accuracy


def decode(
    kind: str, trains: Sequence[Train], spans_s: Floats, stimuli: NDArray[np.str_], found: Findings
) -> None:
    spans_s, stimuli = spans_s[stimuli != ""], stimuli[stimuli != ""]
    if len(stimuli) < FEWEST_TRIALS:
        found.notes.append(
            f"{kind}: cross-temporal decoding needs {FEWEST_TRIALS} trials of recurring stimuli."
        )
        return
    rng, duration_s = seeded("cruzado", "decoding", kind), typical_duration_s(spans_s)
    names, labels = np.unique(stimuli, return_inverse=True)
    accuracy = _cross_temporal(population_hz(trains, elapsed_edges(spans_s, BINS), rng), labels, rng)
    mean, chance, tested = accuracy.mean(axis=0), 1 / len(names), round(TEST_SHARE * len(labels))
    error = np.sqrt(chance * (1 - chance) / tested)
    found.tables.setdefault("cruzado_decoding", []).extend(
        {
            "interval": kind,
            "time_s": float(time_s),
            "accuracy": float(mean[index, index]),
            "sem": float(accuracy[:, index, index].std(ddof=1) / np.sqrt(ITERATIONS)),
            "accuracy_at_other_times": float(np.delete(mean[:, index], index).mean()),
            "chance": chance,
            "p_value": float(ndtr((chance - mean[index, index]) / error)),
        }
        for index, time_s in enumerate(centres_s(duration_s, BINS))
    )
    title, extent = f"Cruzado: the stimulus decoded across time in {kind}", (0, duration_s)
    found.matrices.append(Matrix(title, mean, "Accuracy", "Tested at (s)", "Trained at (s)", extent, extent))
