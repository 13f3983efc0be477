"""Spikes of one shape, and what can be asked of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rtservice.signal.spikes import Template
from rtservice.sorting.space import Space, Waveforms, shifted
from rtservice.sorting.valleys import deepest_valley

TEMPLATE_SPIKES = 200
"""A template is the mean of this many of the latest spikes, and so follows drift."""
LEAST_SCALE, MOST_SCALE, LEAST_SCALE_SD = 0.55, 1.6, 0.06
LEAST_MATCH_SD = 5.5
"""Noise alone seldom reaches this far along a template."""
CLEAR_OF_HASH_SD = 8.5
"""Nor does hash reach this far."""
SHAPE_PLAY = 0.04
"""The share of a spike's energy by which its shape may differ from the template's."""
SAME_SHAPE, DRIFTED_SHAPE = 0.02, 0.05
"""The same, between two means of one neuron at one time, and from one lesson to the next."""
YOUNG_SPIKES, BURST_S = 10, 0.025


@dataclass(frozen=True)
class Cluster:
    space: Space
    times_s: NDArray[np.float64]
    waveforms_uv: Waveforms
    """Aligned, and in the order of detection."""

    def __len__(self) -> int:
        return len(self.times_s)

    def part(self, rows: np.ndarray | slice) -> "Cluster":
        return Cluster(self.space, self.times_s[rows], self.waveforms_uv[rows])

    def aligned_to(self, shape_uv: Waveforms) -> "Cluster":
        lags = self.space.fit(self.waveforms_uv, shape_uv)["lag"]
        return Cluster(self.space, self.times_s, shifted(self.waveforms_uv, lags))

    def joined(self, other: "Cluster") -> "Cluster":
        other = other.aligned_to(self.mean_uv)
        times_s = np.concatenate([self.times_s, other.times_s])
        both = Cluster(self.space, times_s, np.concatenate([self.waveforms_uv, other.waveforms_uv]))
        return both.part(np.argsort(times_s, kind="stable"))

    @cached_property
    def points(self) -> NDArray[np.float32]:
        return self.space.points(self.waveforms_uv)

    @cached_property
    def mean_uv(self) -> Waveforms:
        """Without the strays, and with its peak on a sample."""
        points = self.points[-TEMPLATE_SPIKES:]
        distances = np.sum((points - np.median(points, axis=0)) ** 2, axis=1)
        typical_uv = self.waveforms_uv[-TEMPLATE_SPIKES:][distances <= 2.5 * np.median(distances)]
        mean_uv = typical_uv.mean(axis=0, keepdims=True)
        return shifted(mean_uv, self.space.peak_lags(mean_uv))[0]

    @cached_property
    def centre(self) -> NDArray[np.float32]:
        return self.space.points(self.mean_uv)

    @cached_property
    def distance_sd(self) -> float:
        """From silence, less what the noise in a mean of few spikes adds."""
        excess = self.space.noise_energy / min(len(self), TEMPLATE_SPIKES)
        return float(np.sqrt(max(float(self.centre @ self.centre) - excess, 1e-6)))

    @property
    def height_sd(self) -> float:
        """Of a typical spike, before whitening."""
        return float(np.median(np.abs(self.waveforms_uv).max(axis=1)) / self.space.noise_uv)

    @cached_property
    def scales(self) -> NDArray[np.float32]:
        return self.points @ self.centre / max(float(self.centre @ self.centre), 1e-6)

    @cached_property
    def misfit(self) -> float:
        """The energy that the mean leaves of a typical spike."""
        return float(np.median(np.sum((self.points - np.outer(self.scales, self.centre)) ** 2, axis=1)))

    @property
    def tolerable_misfit(self) -> float:
        return 1.6 * self.space.noise_energy + SHAPE_PLAY * self.distance_sd**2

    @property
    def is_compact(self) -> bool:
        return self.misfit <= self.tolerable_misfit

    def resembles(self, template: Template) -> bool:
        """Allowing for drift, and for the noise in a young template."""
        noise = self.space.noise_energy * (1 / len(self) + 1 / YOUNG_SPIKES)
        return _same_shape(self.space.points(template.waveform_uv), self.centre, noise, DRIFTED_SHAPE)

    def sizes_sd(self, along: "Cluster") -> NDArray[np.float32]:
        return self.points @ along.centre / max(float(np.linalg.norm(along.centre)), 1e-6)

    def template(self, unit: int, wire_spikes: int, unsorted_uv: Waveforms) -> Template:
        scales, distance = self.scales[-TEMPLATE_SPIKES:], self.distance_sd
        spread = 1.483 * float(np.median(np.abs(scales - np.median(scales))))
        scale_sd = max(spread**2 - distance**-2, LEAST_SCALE_SD**2) ** 0.5
        least = self._least_scale(max(spread, 1 / distance), unsorted_uv)
        misfit = 2.2 * min(self.misfit, self.tolerable_misfit) + SHAPE_PLAY * distance**2
        share = min(1.0, len(self) / wire_spikes)
        return Template(unit, self.mean_uv, share, scale_sd, least, MOST_SCALE + 2 / distance, misfit)

    def _least_scale(self, spread: float, unsorted_uv: Waveforms) -> float:
        """As low as it can be without taking in the smaller events of the wire."""
        distance = self.distance_sd
        lowest = max(LEAST_SCALE * distance, LEAST_MATCH_SD, min(distance - 2.5, CLEAR_OF_HASH_SD)) / distance
        bounds = np.linspace(lowest, max(lowest, 1 - 1.5 * spread), 16)
        scales = np.concatenate([self.scales, self.space.fit(unsorted_uv, self.mean_uv)["scale"]])
        crowds = np.sum(np.abs(scales - bounds[:, None] - 0.25 / distance) < 0.5 / distance, axis=1)
        return float(bounds[np.argmax(crowds <= crowds.min() + 0.005 * len(self))])


def separation(first: Cluster, second: Cluster, allow_drift: bool) -> float:
    """The depth of the valley between two clusters, or 0 where one neuron would account for both."""
    second = second.aligned_to(first.mean_uv)
    a, b = first.points.mean(axis=0), second.points.mean(axis=0)
    noise = first.space.noise_energy * (1 / len(first) + 1 / len(second))
    small, large = sorted((first, second), key=lambda cluster: cluster.distance_sd)
    has_drifted = allow_drift and _one_succeeds_the_other(first, second)
    if _same_shape(a, b, noise, SAME_SHAPE) and (has_drifted or _follows_in_bursts(small, large)):
        return 0.0
    direction = (a - b) / max(float(np.linalg.norm(a - b)), 1e-6)
    return deepest_valley(np.concatenate([first.points, second.points]) @ direction)[0]


def _same_shape(a: NDArray[np.float32], b: NDArray[np.float32], noise_energy: float, play: float) -> bool:
    scale = a @ b / max(float(a @ a), 1e-6)
    alike = np.sum((b - scale * a) ** 2) <= play * (b @ b) + 1.5 * noise_energy
    return bool(alike and 0.5 < scale < 2)


def _one_succeeds_the_other(first: Cluster, second: Cluster) -> bool:
    """As when a neuron drifts while it is silent."""
    earlier = np.mean(np.searchsorted(first.times_s, second.times_s)) / len(first)
    return bool(abs(earlier - 0.5) > 0.47)


def _follows_in_bursts(small: Cluster, large: Cluster) -> bool:
    """A burst's later spikes are smaller."""
    edges = np.searchsorted(large.times_s, small.times_s + np.array([[-BURST_S], [0], [BURST_S]]))
    follows, leads = np.mean(np.diff(edges, axis=0) > 0, axis=1)
    return bool(follows > 0.5 and follows > 2 * leads)
