import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from rtservice.methods.registry import run_method
from rtservice.time_cells.decoder import DecoderTrack, OnlineDecoder
from rtservice.time_cells.fields import TimeFields
from rtservice.time_cells.model import SequenceModel
from tests.methods.sessions import at_each_trial, session_of, spikes, trials

RATES_HZ = 1 + 20 * np.exp(-0.5 * ((np.arange(40) - np.arange(2, 40, 4)[:, None]) / 2) ** 2)
MODEL = SequenceModel("delay", 5, 10.0, tuple("abcdefghij"), RATES_HZ, ())


def sequence(seed, added_hz, count=10, unknown=(0, 0)):
    rng = np.random.default_rng(seed)
    intervals = trials(rng, count)
    peaks = np.linspace(0.03, 0.97, 12)
    trains = [spikes(rng, intervals, 3, (peak, 0.05, added_hz), bursty=True) for peak in peaks]
    return session_of(intervals, trains, at_each_trial(intervals, *unknown))


def final_errors(session):
    row = run_method("decoder", session).tables["decoder_error"][-1]
    return row["running_error_s"], row["chance_error_s"]


def test_one_step_gives_the_poisson_posterior():
    counts, known_s = np.array([0, 1, 3, 1, 0, 0, 0, 0, 0, 0]), np.linspace(0.05, 0.1, 10)
    decoder = OnlineDecoder(MODEL)
    decoder.step(counts, known_s, 0.1)
    likelihood = stats.poisson.pmf(counts[:, None], RATES_HZ * known_s[:, None]).prod(axis=0)
    assert decoder.posterior == pytest.approx(likelihood / likelihood.sum())
    assert decoder.elapsed_s == pytest.approx(2.6, abs=0.3)
    assert decoder.confidence > 0.9


def test_the_estimate_follows_spikes_backwards_as_well_as_forwards():
    decoder = OnlineDecoder(MODEL)
    for moment in (34, 20, 6):
        for _ in range(30):
            decoder.step(RATES_HZ[:, moment] / 10, np.full(10, 0.1), 0.1)
        assert decoder.elapsed_s == (moment + 0.5) / 4


def test_there_is_no_estimate_without_information_and_confidence_fades_in_a_gap():
    flat = OnlineDecoder(replace(MODEL, rates_hz=np.ones((10, 40))))
    flat.step(np.ones(10), np.full(10, 0.1), 0.1)
    assert np.isnan(flat.elapsed_s)
    assert flat.confidence == 0
    decoder = OnlineDecoder(MODEL)
    decoder.step(RATES_HZ[:, 20], np.ones(10), 1.0)
    assert decoder.confidence > 0.99
    for _ in range(40):
        decoder.step(np.zeros(10), np.zeros(10), 0.1)
    assert decoder.confidence < 0.3
    decoder.reset()
    assert np.isnan(decoder.elapsed_s)


def test_a_sequence_is_decoded_far_better_than_chance():
    error_s, chance_s = final_errors(sequence(0, 15))
    assert error_s < 0.4 * chance_s


@pytest.mark.parametrize("unknown", [(0, 0), (3, 6)])
def test_with_no_effect_the_error_is_chance(unknown):
    errors = np.array([final_errors(sequence(seed, 0, unknown=unknown)) for seed in range(4)])
    assert errors[:, 0].mean() == pytest.approx(errors[:, 1].mean(), rel=0.08)


def test_later_spikes_change_no_earlier_result():
    session = sequence(1, 15, 6)
    cut_s = session.intervals[3].end_s
    shorter = [replace(train, times_s=train.times_s[train.times_s < cut_s]) for train in session.trains]
    whole, cut = (
        run_method("decoder", s).tables["decoder_error"] for s in (session, replace(session, trains=shorter))
    )
    assert [row["trial"] for row in whole] == [2, 3, 4, 5, 6]
    assert whole[:3] == cut[:3]
    assert whole[3] != cut[3]


def test_a_track_gives_the_same_however_often_it_is_advanced():
    session, fields = sequence(2, 15, 5), TimeFields()
    *past, last = session.intervals
    for interval in past:
        fields.add(interval, session.trains)
    summaries = []
    for moments_s in ([12], [0.01, 0.37, 0.37, 4.2, 12]):
        track = DecoderTrack()
        assert track.summary() is None
        track.begin(fields.sequence_model("delay"), last.start_s)
        for moment_s in moments_s:
            track.advance(session.trains, last.start_s + moment_s)
            track = pickle.loads(pickle.dumps(track))
        summaries.append(track.summary())
    once, often = summaries
    assert (once.trials, len(once.true_s), once.error_s) == (1, 100, often.error_s)
    assert once.decoded_s.tolist() == often.decoded_s.tolist()
    assert once.error_s == pytest.approx(abs(once.decoded_s - once.true_s).mean(), abs=0.1)
