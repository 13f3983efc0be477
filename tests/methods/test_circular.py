import numpy as np
import pytest
from scipy import optimize, stats

from rtservice.methods.circular import (
    circular_anova_p_value,
    circular_mean,
    circular_median,
    fit_circular_linear,
    rayleigh_p_value,
    shuffle_p_value,
    wrapped,
)
from tests.conftest import warnings_fail


def resultant(angles):
    return 1 - stats.circvar(angles)


def plain_kempter(positions, phases):
    def loss(slope):
        return -resultant(phases - 2 * np.pi * slope * positions)

    pieces = [optimize.minimize_scalar(loss, bounds=(low, low + 0.25)) for low in np.arange(-2, 2, 0.25)]
    slope = min(pieces, key=lambda piece: piece.fun).x
    angles, count = 2 * np.pi * abs(slope) * positions, len(phases)
    one, other = np.sin(phases - stats.circmean(phases)), np.sin(angles - stats.circmean(angles))
    numerator = one @ other
    if max(np.exp(-count * resultant(values) ** 2) for values in (phases, angles)) > 0.5:
        numerator = count / 2 * (resultant(phases - angles) - resultant(phases + angles))
    correlation = numerator / np.sqrt((one @ one) * (other @ other))
    z = correlation * np.sqrt(count * np.mean(one**2) * np.mean(other**2) / np.mean(one**2 * other**2))
    return slope, stats.circmean(phases - 2 * np.pi * slope * positions, np.pi, -np.pi), correlation, z


@pytest.mark.parametrize("slope", [-1.9, -1.0, -0.4, 0.6, 1.5])
def test_the_fit_agrees_with_local_searches_over_the_whole_range(slope):
    rng = np.random.default_rng(0)
    positions = np.linspace(0, 1, 200)
    phases = rng.vonmises(1 + 2 * np.pi * slope * positions, 2)
    fit = fit_circular_linear(np.array([positions[::-1], positions]), np.array([phases, phases**2]), 2)
    found = [values[1, 0] for values in (fit.slope_cycles, fit.offset_rad, fit.correlation, fit.z)]
    expected = plain_kempter(positions, phases)
    assert found == pytest.approx(expected, rel=0.01, abs=0.002)
    assert found[0] == pytest.approx(slope, abs=0.1)
    assert fit.p_value[1, 0] == pytest.approx(2 * stats.norm.sf(abs(found[3])))


@warnings_fail
def test_constant_phases_or_positions_have_no_correlation():
    spread = np.linspace(0, 1, 20)[None]
    assert fit_circular_linear(spread, np.ones((1, 20)), 2).p_value == 1
    assert fit_circular_linear(np.full((1, 20), 0.5), spread, 2).p_value == 1


def test_mean_and_median_cross_the_wrap():
    angles = wrapped(np.array([2.9, 3.0, 3.2, 3.3, 4.5]))
    assert circular_mean(angles) == pytest.approx(stats.circmean(angles, np.pi, -np.pi))
    assert circular_median(angles) == pytest.approx(3.2 - 2 * np.pi, abs=0.01)


def test_rayleigh_p_values_are_uniform_for_uniform_angles():
    angles = np.random.default_rng(1).uniform(0, 2 * np.pi, (3000, 15))
    p_values = rayleigh_p_value(1 - stats.circvar(angles, axis=1), 15)
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


def test_a_shuffle_p_value_counts_ties_and_is_never_zero():
    assert shuffle_p_value(2, np.array([1, 2, 3])) == 0.75
    assert shuffle_p_value(9, np.array([1, 2, 3])) == 0.25


def test_the_anova_sees_groups_but_not_differences_between_cells():
    rng = np.random.default_rng(2)

    def p_value(effect_rad):
        groups = [(rng.random(100) < share).astype(int) for share in (0.2, 0.8)]
        angles = [rng.vonmises(2 * cell + effect_rad * labels, 2) for cell, labels in enumerate(groups)]
        return circular_anova_p_value(angles, groups, 200, rng)

    assert stats.kstest([p_value(0) for _ in range(200)], "uniform").pvalue > 0.01
    assert np.mean([p_value(1) < 0.05 for _ in range(20)]) > 0.9
