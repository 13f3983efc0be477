"""The live verdict: an e-value, which stays valid however often it is looked at.

Each template bets that spikes fall where its gain is high. A trial pays the template's likelihood over its
mean likelihood under every rotation of the trial, which is 1 on average if rotations are equally likely.
"""

import numpy as np
from numpy.typing import NDArray

from rtservice.methods.binning import Floats, KnownTime, bin_edges, ratio

BINS = 40
ALPHA = 0.05
WIDTHS_BINS = (1.0, 1.7, 2.8, 4.8, 8.0)
GAINS = (-0.4, 0.25, 0.5, 1.0, 2.5)
TRIALS_AT_ONCE = 4  # keeps the scores of every template and rotation in the processor's cache

_BIN = np.arange(BINS)
_ROTATIONS = (_BIN[:, None] + _BIN) % BINS
TEMPLATES = np.concatenate(
    [
        np.log1p(gain * np.exp(-0.5 * ((_BIN[:, None] - _BIN) / width) ** 2))
        for width in WIDTHS_BINS
        for gain in GAINS
    ]
)
"""[templates, bins] of log gain."""
_TEMPLATES_BY_BIN = np.ascontiguousarray(TEMPLATES.T, np.float32)


def trial_log_evidence(known: KnownTime, spans_s: Floats, fresh_from_s: Floats) -> Floats:
    """[trials, templates], from the part of each span after `fresh_from_s`.

    The counts that rotate are those of equal slices of *known* time, each scored at the bin that its middle
    lies in. Unknown time therefore stays where it is, and can never look like a dip.
    """
    starts, ends = spans_s[:, :1], spans_s[:, 1:]
    fresh = np.column_stack((fresh_from_s.clip(spans_s[:, 0], spans_s[:, 1]), spans_s[:, 1]))
    edges = bin_edges(known.known_before(fresh), BINS)
    counts = np.diff(known.known_before(known.times_s).searchsorted(edges))
    middles = known.moment_of((edges[:, :-1] + edges[:, 1:]) / 2)
    places = ((middles - starts) / (ends - starts) * BINS).clip(0, BINS - 1).astype(int)
    excess = steadied(counts).astype(np.float32)

    evidence = np.empty((len(spans_s), len(TEMPLATES)))
    for first in range(0, len(spans_s), TRIALS_AT_ONCE):
        some = slice(first, first + TRIALS_AT_ONCE)
        scores = excess[some][:, _ROTATIONS] @ _TEMPLATES_BY_BIN[places[some]]
        scores -= scores.max(axis=1, keepdims=True)
        evidence[some] = scores[:, 0]
        np.maximum(scores, -60, out=scores)  # beyond this exp is slow, and adds nothing to the mean
        evidence[some] -= np.log(np.exp(scores, out=scores).mean(axis=1))
    return evidence


def steadied(counts: NDArray[np.number]) -> Floats:
    """Each trial's counts about their mean, with less weight on bursts and on overdispersed trials.

    Poisson counts near their mean are left almost as they are. Every rotation is treated alike, so this
    changes the test's power and not its validity.
    """
    mean = counts.mean(axis=-1, keepdims=True)
    softened = 2 * np.sqrt((counts + mean + 0.5) * (2 * mean + 0.5))
    dispersion = np.fmax(ratio(counts.var(axis=-1, keepdims=True), mean), 1)
    return (softened - softened.mean(axis=-1, keepdims=True)) / dispersion


def log_mean_exp(values: Floats) -> Floats:
    """Along the last axis."""
    top = values.max(axis=-1)
    return top + np.log(np.exp(values - top[..., None]).mean(axis=-1))
