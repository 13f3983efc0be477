import numpy as np
import pytest
import statsmodels.api as sm

from rtservice.methods.registry import run_method
from rtservice.methods.umbach import ramping
from task_bridge.events import Event
from tests.methods.sessions import at_each_trial, session_of, share_found, simulated, spikes, trials


def test_a_ramp_agrees_with_statsmodels():
    rng = np.random.default_rng(0)
    intervals = trials(rng)
    times = spikes(rng, intervals, 20)
    starts = np.array([interval.start_s for interval in intervals])
    since = times - starts[np.maximum(starts.searchsorted(times) - 1, 0)]
    times = times[rng.random(len(times)) < 0.6 - 0.02 * since + 0.001 * times]
    findings = run_method("ramping", session_of(intervals, [times]))
    (row,), (verdict,) = findings.tables["ramping"], findings.verdicts

    middles = np.arange(0.25, 10, 0.5)
    rates = np.ravel([2 * np.histogram(times, 20, (start, start + 10))[0] for start in starts])
    columns = {
        "session_time": (starts[:, None] + middles).ravel(),
        "interval_time": np.tile(middles, 20),
        "interval_onset": np.tile(middles < 0.5, 20),
    }
    fit = sm.OLS(rates, np.column_stack([*map(columns.get, row["terms"].split()), np.ones(400)])).fit()
    assert [row["session_time_hz_per_s"], row["interval_time_hz_per_s"]] == pytest.approx(fit.params[:2])
    assert np.log([row["session_time_p_value"], verdict.p_value]) == pytest.approx(np.log(fit.pvalues[:2]))
    assert row["r_squared"] == pytest.approx(fit.rsquared)
    assert (verdict.is_time_cell, verdict.peak_s) == (True, 0)
    assert max(verdict.shuffle_p_value, row["session_time_shuffle_p_value"]) < 0.05


def test_a_response_to_early_words_goes_to_the_covariate():
    rng = np.random.default_rng(1)
    intervals = trials(rng)
    words = [Event(one.start_s + late, "WORD", 1.0) for one in intervals for late in (0.5, 2, 3.5)]
    evoked = np.concatenate([word.time_s + rng.random(rng.poisson(6)) for word in words])
    times = np.sort(np.r_[spikes(rng, intervals), evoked])
    assert share_found(run_method("ramping", session_of(intervals, [times]))) == 1
    (row,) = run_method("ramping", session_of(intervals, [times], covariates={"item": words})).tables[
        "ramping"
    ]
    assert "item" in row["terms"]
    assert "interval_time" not in row["terms"]


@pytest.mark.parametrize("bursty", [False, True])
def test_false_ramps_are_rare_by_shuffle_with_an_unknown_stretch(bursty, monkeypatch):
    monkeypatch.setattr(ramping, "SHUFFLES", 99)
    rng = np.random.default_rng(2)
    intervals = trials(rng, 12)
    trains = [spikes(rng, intervals, 5, bursty=bursty) for _ in range(200)]
    findings = run_method("ramping", session_of(intervals, trains, at_each_trial(intervals, 7.1, 10)))
    for term in ramping.TIME_TERMS:
        assert (
            np.mean([(row[f"{term}_shuffle_p_value"] or 1) <= 0.05 for row in findings.tables["ramping"]])
            < 0.08
        )
    assert bursty or share_found(findings) < 0.09


def test_the_simulators_ramping_cells_are_recovered():
    session, units = simulated()
    rows = {(row["unit"], row["interval"]): row for row in run_method("ramping", session).tables["ramping"]}
    planted = [unit for unit in units.values() if unit.kind == "ramping"]
    assert planted
    for unit in planted:
        assert rows[unit.name, unit.interval]["interval_time_hz_per_s"] * unit.interval_ramp > 0
        assert rows[unit.name, "encoding+retrieval"]["session_time_hz_per_s"] * unit.session_ramp > 0
