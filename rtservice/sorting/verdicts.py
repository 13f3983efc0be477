"""Tells a neuron's cluster from hash and from interference.

Hash, the spikes of many distant neurons, grows ever commoner towards the threshold. A neuron has a size
of its own, so its spikes thin out again below it.
"""

import numpy as np
from numpy.typing import NDArray

from rtservice.sorting.cluster import LEAST_MATCH_SD, Cluster

CORE_SHARE = 0.3
"""Of a cluster: how much must stand clear of the noise. Less is only the tail of the hash."""
CLEARANCE_SD = 0.55
"""How far a neuron's median height lies above the threshold."""
NEURON_SPREAD, HASH_SPREAD = 0.75, 0.85
"""The coefficient of variation of sizes beyond the noise. It is 1 for an exponential tail."""
FAINT_SD, NOISE_WIDTH_SD, BELL_SPREAD = 10.5, 1.2, 0.58
"""A faint neuron's sizes vary hardly more than noise makes them, or else they form a bell."""
MAINS_HARMONICS_HZ = (100, 120)


def neuron_in(cluster: Cluster, threshold_sd: float, least_spikes: int) -> Cluster | None:
    """The spikes that stand clear of the noise, if they look like one neuron's."""
    if len(cluster) < least_spikes:
        return None
    core = cluster
    for _ in range(3):
        if np.mean(cluster.sizes_sd(core) > LEAST_MATCH_SD) < CORE_SHARE / 3:
            return None
        cluster = cluster.aligned_to(core.mean_uv)
        core = cluster.part(cluster.sizes_sd(core) > LEAST_MATCH_SD)
        if len(core) < least_spikes:
            return None
    doubt = len(core) ** -0.5
    is_a_neuron = (
        len(core) >= CORE_SHARE * len(cluster)
        and core.is_compact
        and core.height_sd >= threshold_sd + CLEARANCE_SD + 1.5 * doubt
        and _spread(core.sizes_sd(core) - LEAST_MATCH_SD) <= NEURON_SPREAD - doubt
        and not is_hash(core, doubt=-doubt / 2)
    )
    return core if is_a_neuron else None


def is_hash(cluster: Cluster, doubt: float) -> bool:
    """`doubt` is the margin by which it must look so, and is negative where mere suspicion is enough."""
    if cluster.distance_sd >= FAINT_SD:
        return False
    sizes_sd = cluster.sizes_sd(cluster)
    spread = _spread(sizes_sd - max(LEAST_MATCH_SD, float(np.percentile(sizes_sd, 2))))
    is_wide = sizes_sd.std() > NOISE_WIDTH_SD + 2 * doubt
    return spread > (BELL_SPREAD if is_wide else HASH_SPREAD) + doubt


def _spread(excesses_sd: NDArray[np.floating]) -> float:
    beyond = np.maximum(excesses_sd, 1e-3)
    return float(beyond.std() / beyond.mean())


def is_interference(cluster: Cluster) -> bool:
    return _rings(cluster.mean_uv) or _is_mains_locked(cluster.times_s)


def _rings(mean_uv: NDArray[np.float32]) -> bool:
    """A neuron's filtered spike has at most four large lobes."""
    signs = np.sign(mean_uv[np.abs(mean_uv) > 0.35 * np.abs(mean_uv).max()])
    return bool(np.count_nonzero(np.diff(signs)) >= 4)


def _is_mains_locked(times_s: NDArray[np.float64]) -> bool:
    """Judged on intervals, since the mains' frequency wanders. Short ones may be a neuron's bursts."""
    intervals_s = np.concatenate([np.diff(times_s), times_s[3:] - times_s[:-3]])
    intervals_s = intervals_s[(intervals_s > 0.015) & (intervals_s < 2)]
    if not len(intervals_s):
        return False
    locking = np.cos(2 * np.pi * np.outer(MAINS_HARMONICS_HZ, intervals_s)).mean(axis=1).max()
    return bool(locking > max(0.4, 3.5 / len(intervals_s) ** 0.5))
