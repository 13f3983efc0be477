import numpy as np
import pytest

from rtservice.offline.silences import silences

END_S = 300.0


def trains(units, share_kept=lambda times_s: 1, rate_hz=3):
    rng = np.random.default_rng(0)
    drawn = (np.sort(rng.uniform(0, END_S, int(rate_hz * END_S))) for _ in range(units))
    return [times_s[rng.random(len(times_s)) < share_kept(times_s)] for times_s in drawn]


def test_a_second_cut_from_every_trial_is_found():
    spans = silences(trains(20, lambda t: (t % 15 < 9) | (t % 15 > 10)), END_S)
    np.testing.assert_allclose(spans, 15 * np.arange(20)[:, None] + [9, 10], atol=0.1)


@pytest.mark.parametrize("units", [1, 20])
def test_a_late_start_and_an_early_end_are_found(units):
    spans = silences(trains(units, lambda t: (t > 30) & (t < 280)), END_S)
    np.testing.assert_allclose(spans, [[0, 30], [280, 300]], atol=1.5)


@pytest.mark.parametrize(
    "population",
    [
        trains(100),
        trains(1, lambda t: t % 15 < 1, 30),
        trains(8, lambda t: t % 15 < 1, 30),
        trains(3, lambda t: t % 15 > 2, 20),
        trains(20, lambda t: np.where(t % 15 < 2, 0.2, 1)),
        [
            np.add.outer(times_s, [0, 0.004, 0.008, 0.012]).ravel() * 0.999
            for times_s in trains(20, rate_hz=0.5)
        ],
        [np.array([1.0])],
    ],
    ids=["steady", "lone time cell", "time cells", "few that pause", "dip", "bursts", "one spike"],
)
def test_real_silence_stays_known(population):
    assert not len(silences([np.sort(times_s) for times_s in population], END_S))
