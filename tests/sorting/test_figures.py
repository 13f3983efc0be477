from itertools import pairwise

import numpy as np
import pytest
from scipy import interpolate, spatial

from rtservice.signal.spikes import Window
from rtservice.sorting.quality import isolation_distance
from rtservice.sorting.space import Space, shifted
from rtservice.sorting.valleys import deepest_valley, divide
from tests.signal.synthetic import shape
from tests.sorting.rig import RATE, Rig, train, wire


@pytest.mark.parametrize(
    ("rate_hz", "width_ms", "is_pyramidal"), [(3, 0.7, True), (3, 0.3, False), (12, 0.7, False)]
)
def test_figures_agree_with_the_truth(tmp_path, rate_hz, width_ms, is_pyramidal):
    times_s = train(rate_hz, 0.2, 40)
    rig = Rig(tmp_path).play(wire(40, (times_s, 700, width_ms))).finish()
    [unit] = rig.units()
    ms, intervals_s = np.linspace(-1, 2, 3001), np.diff(times_s)
    true_shape = shape(ms, width_ms)
    assert unit.width_ms == pytest.approx(ms[true_shape.argmax()] - ms[true_shape.argmin()], rel=0.15)
    assert unit.is_pyramidal == is_pyramidal
    assert unit.rate_hz == pytest.approx(len(times_s) / 40, rel=0.02)
    cv2 = np.mean([2 * abs(b - a) / (a + b) for a, b in pairwise(intervals_s)])
    assert unit.cv2 == pytest.approx(cv2, abs=0.02)
    assert unit.snr == pytest.approx(np.abs(unit.mean_uv).max() / rig.path.noise_uv[0], rel=0.08)
    assert unit.interval_counts.sum() == pytest.approx(np.sum(intervals_s < 0.1), abs=2)
    assert (unit.short_intervals, unit.grade) == (0, "single")
    assert unit.stability > 0.9


def test_a_unit_with_no_refractory_period_is_multi(tmp_path):
    times_s = np.sort(np.random.default_rng(0).uniform(0.2, 19.9, 1200))
    units = Rig(tmp_path).play(wire(20, (times_s, 500, 0.4))).finish().units()
    assert max(units, key=lambda unit: unit.spikes).short_intervals > 0.03
    assert {unit.grade for unit in units} == {"multi"}


def test_isolation_distance_is_mahalanobis():
    rng = np.random.default_rng(0)
    members, others = rng.normal(0, 1, (50, 5)), rng.normal(2, 2, (200, 5))
    inverse = np.linalg.inv(np.cov(members.T))
    distances = spatial.distance.cdist(others, [members.mean(axis=0)], "mahalanobis", VI=inverse)
    assert isolation_distance(members, others) == pytest.approx(np.sort(distances.ravel())[49] ** 2)


def test_whitened_noise_has_variance_one_along_a_spike():
    window, rng = Window.at(RATE), np.random.default_rng(0)
    coloured = (
        np.convolve(rng.normal(0, 4, 2000 * window.width), [1, 0.8, 0.3], "same")
        .reshape(2000, -1)
        .astype("f4")
    )
    space = Space.fitted(coloured, window)
    spike = space.points(shape((np.arange(window.width) - window.before) / 20).astype("f4"))
    assert np.std(space.points(coloured) @ spike / np.linalg.norm(spike)) == pytest.approx(1, rel=0.08)
    assert space.noise_uv == pytest.approx(coloured.std(), rel=0.03)


def test_shifting_agrees_with_a_spline():
    smooth, places = np.sin(np.arange(50) / 3).astype("f4"), np.arange(5, 45)
    expected = interpolate.CubicSpline(np.arange(50), smooth)(places + 1.3)
    assert np.allclose(shifted(smooth[None], np.array([1.3]))[0, places], expected, atol=0.002)


def test_valley_depth_is_that_of_plain_counts():
    values = np.r_[np.zeros(50), np.full(18, 30.0)]
    assert deepest_valley(values) == (pytest.approx(np.sqrt(36) - np.sqrt(0.75)), pytest.approx(15, abs=1))


@pytest.mark.parametrize("count", [30, 200, 1200])
def test_one_cluster_is_not_divided_however_stretched(count):
    rng = np.random.default_rng(0)
    for stretch in (0, 5, 20):
        for _ in range(5):
            points = rng.standard_normal((count, 40), np.float32)
            points[:, 0] += stretch * rng.random(count)
            assert len(divide(points, 12)) == 1


def test_clusters_of_very_different_sizes_are_found():
    rng, labels = np.random.default_rng(0), np.repeat([0, 1, 2], [900, 150, 25])
    points = rng.standard_normal((len(labels), 40), np.float32) + 8 * np.eye(40, dtype="f4")[labels]
    assert [np.bincount(labels[rows]).max() for rows in divide(points, 12)] == pytest.approx(
        [900, 150, 25], abs=2
    )
