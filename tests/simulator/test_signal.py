import subprocess
import sys
import tracemalloc
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as examples
from hypothesis import strategies as st
from scipy import signal

from hardware_adapters.simulator.patient import Patient
from hardware_adapters.simulator.settings import PatientSettings
from task_bridge.errors import InputError

SILENT = PatientSettings(
    channels=8,
    units_per_wire=0,
    noise_uv=0,
    hash_hz=0,
    theta_uv=0,
    background_uv=0,
    mains_uv=0,
    artifacts_per_minute=0,
    discharges_per_minute=0,
)


def counts(patient, block_samples=30_000):
    return np.concatenate([block.counts for block in patient.recording().streams[0].blocks(block_samples)])


def microvolts(duration_s, **changes):
    patient = Patient(replace(SILENT, **changes), [], [], duration_s)
    return patient, counts(patient) * patient.info.microvolts_per_count


@examples(max_examples=6)
@given(st.integers(7, 9000), st.sampled_from([30_000, 32_000, 32_556]), st.integers(1, 20))
def test_block_size_changes_no_sample(block_samples, rate_hz, channels):
    settings = PatientSettings(3, rate_hz, channels, artifacts_per_minute=200, discharges_per_minute=60)
    cut, whole = Patient(settings, [], [], 2.3), Patient(settings, [], [], 2.3)
    assert cut.stimulate(5000) == whole.stimulate(5000)
    np.testing.assert_array_equal(counts(cut, block_samples), counts(whole, 10**6))
    assert counts(cut).shape == (round(2.3 * rate_hz), channels)


def test_seeds_differ():
    first, second = (counts(Patient(PatientSettings(seed), [], [], 0.1)) for seed in (0, 1))
    assert (first != second).mean() > 0.9


def test_every_part_can_be_turned_off():
    assert not microvolts(1)[1].any()


def test_names_are_unique_bundles_of_eight():
    names = PatientSettings(channels=1024).channel_names
    assert names[7:9] == ["LAH8", "RAH1"]
    assert len(set(names)) == 1024
    assert len({name.rstrip("0123456789") for name in names}) == 128


def test_spikes_lie_where_the_truth_says_and_nowhere_else():
    patient, uv = microvolts(20, units_per_wire=1.5, drift=0, rate_hz=32_556)
    explained = np.zeros(uv.shape, bool)
    for unit in patient.truth.units:
        peak = np.abs(unit.waveform_uv).argmax()
        rows = (
            np.rint(unit.spike_times_s * 32_556).astype(int)[:, None]
            + np.arange(len(unit.waveform_uv))
            - peak
        )
        for slack in (-1, 1):
            explained[(rows + slack).clip(0, len(uv) - 1), unit.wire] = True
        seen = np.median(uv[rows.clip(0, len(uv) - 1), unit.wire], axis=0)
        np.testing.assert_allclose(seen, unit.waveform_uv, atol=0.08 * abs(unit.peak_uv))
    assert {np.sign(unit.peak_uv) for unit in patient.truth.units} == {-1, 1}
    assert not uv[~explained].any()


def test_noise_has_its_size_and_is_partly_shared_within_a_bundle():
    _, uv = microvolts(2, noise_uv=8, channels=16)
    assert uv.std(axis=0).mean() == pytest.approx(8, rel=0.1)
    together = np.corrcoef(uv.T)
    assert together[0, 1] > 0.1
    assert abs(together[0, 8]) < 0.04


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_hum(mains_hz):
    hz, power = signal.periodogram(microvolts(1, mains_uv=10, mains_hz=mains_hz)[1][:, 0], 30_000)
    assert hz[power.argmax()] == mains_hz


def test_each_bundle_has_its_own_theta_in_bouts():
    patient = Patient(PatientSettings(channels=32, discharges_per_minute=0), [], [], 200)
    for bundle, theta_hz in patient.truth.theta_hz.items():
        uv = patient.field_potential(f"{bundle}3", 250)
        hz, power = signal.welch(uv, 250, nperseg=1000)
        assert hz[power.argmax()] == pytest.approx(theta_hz, rel=0.12)
        band = signal.butter(2, (0.7 * theta_hz, 1.3 * theta_hz), "band", fs=250, output="sos")
        measured = np.angle(signal.hilbert(signal.sosfiltfilt(band, uv)))
        phase, envelope = patient.theta(f"{bundle}3", np.arange(len(uv)) / 250)
        assert np.cos(measured - phase)[envelope > 0.8].mean() > 0.95
        assert 0.1 < np.mean(envelope < 0.2) < 0.5


def test_the_field_potential_is_that_of_the_broadband_signal():
    patient, uv = microvolts(3, theta_uv=70, background_uv=30, discharges_per_minute=60, rate_hz=32_000)
    np.testing.assert_allclose(uv[::32, 5], patient.field_potential("LAH6", 1000), atol=0.3)


def test_discharges_and_a_seizure():
    patient, uv = microvolts(6, channels=16, discharges_per_minute=40, seizure_s=(3, 5))
    truth = patient.truth
    assert 6 <= truth.discharge_bundles.count("") < len(truth.discharge_bundles)
    for time_s, bundle in zip(truth.discharge_times_s, truth.discharge_bundles, strict=True):
        around = uv[round(time_s * 30_000) :][:1000, 8 * (bundle == "RAH") :][:, :8]
        alone = np.sum(np.abs(truth.discharge_times_s - time_s) < 0.06) == 1
        assert not alone or len(around) < 1000 or (around[0] - around.min(axis=0) > 250).all()


def test_artifacts_strike_a_whole_bundle():
    patient, uv = microvolts(3, channels=16, artifacts_per_minute=100)
    assert patient.truth.artifacts
    for artifact in patient.truth.artifacts:
        after = uv[round(artifact.time_s * 30_000) :][:60, 8 * artifact.bundle :][:, :8]
        assert (np.abs(after).max(axis=0) > 40).all()


def test_a_pulse_lands_in_unread_signal_and_on_bit_one():
    patient = Patient(SILENT, [], [], 3)
    blocks = patient.blocks(30)
    next(blocks)
    assert patient.stimulate(10) == 30
    uv = np.concatenate([block.counts for block in islice(blocks, 200)]) * 0.25
    assert (uv[0] > 2000).all()
    np.testing.assert_allclose(uv[400] / uv[100], np.exp(-1), rtol=0.02)
    assert not uv[3000:].any()

    rise = patient.recording().events[2].sample
    assert rise == round(patient.truth.sync_times_s[0] * 30_000)
    patient.stimulate(rise + 100)
    events = [event for first in range(0, 40_000, 50) for event in patient.device_events(first, first + 50)]
    assert [(event.sample, event.level) for event in events] == [
        *[(30, 2), (60, 0)],
        *[(rise, 1), (rise + 100, 3), (rise + 130, 1), (rise + 600, 0)],
    ]


def test_memory_does_not_grow_with_the_signal():
    blocks = Patient(PatientSettings(channels=8), [], [], 7200).blocks(30_000)
    next(blocks)
    tracemalloc.start()
    held = [tracemalloc.get_traced_memory()[0] for _ in islice(blocks, 80)]
    tracemalloc.stop()
    assert max(held[60:]) < max(held[10:30]) + 100_000


def test_it_needs_neither_scipy_nor_numba():
    code = "import sys, hardware_adapters.simulator.scenario; assert not {'scipy', 'numba'} & {*sys.modules}"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    "bad", [{"channels": 0}, {"channels": 2000}, {"seed": -1}, {"rate_hz": float("nan")}, {"theta_hz": 40}]
)
def test_bad_settings_are_named(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        PatientSettings(**bad)
