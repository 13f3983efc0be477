from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from hardware_adapters.simulator.field import discharge_shape
from rtservice.phase.reference import bias_and_sd_deg, reference_phase
from rtservice.signal.spikes import Unknown
from rtservice.stimulation.messages import Disarm
from rtservice.time_cells.model import ConfirmedField, SequenceModel
from task_bridge.errors import InputError
from task_bridge.events import Event
from tests.phase.drive import pink_noise, theta, track
from tests.stimulation.rig import ON_GO, READY, Rig, go, settings_for, trial

AT_PEAK = {"kind": "phase", "channel": "LAH1", "target_deg": 0, "surest_share": 1}
THETA = theta(40, 1000, 6)
RATES_HZ = np.where(np.arange(40) // 10 == np.arange(4)[:, None], 40.0, 3.0)
FIELDS = tuple(ConfirmedField(f"LAH{n + 1}-1", n, n + 1) for n in range(4))
SEQUENCE = SequenceModel("delay", 10, 4.0, tuple(field.unit for field in FIELDS), RATES_HZ, FIELDS)
"""Four units that fire in turn for a second each."""


@cache
def phase_model():
    return track(THETA, 1000).models[-1]


def theta_rig(*rules, microvolts=THETA, spikes=(), unknown=(), **others):
    rig = Rig(settings_for(*rules, **others), microvolts, spikes, unknown)
    rig.tracker.apply(phase_model())
    rig.apply(SEQUENCE)
    return rig


def firing(first, seed=0, rates_hz=RATES_HZ):
    fired = np.random.default_rng(seed).random((4000, 4)) < np.repeat(rates_hz.T, 100, axis=0) / 1000
    return [(first + sample, channel, 1) for sample, channel in np.argwhere(fired).tolist()]


def one_trial(rule, spikes, unknown=()):
    rig = Rig(settings_for(rule), spikes=spikes, unknown=unknown)
    return rig.play(7100, [(0, SEQUENCE), *trial(1, 3000, 7000)])


@pytest.mark.parametrize("target_deg", [0, 90, 180, -90])
def test_phase_triggers_land_on_target_once_a_cycle(target_deg):
    pulses = theta_rig({**AT_PEAK, "target_deg": target_deg}).play(39_000).pulses
    bias, sd = bias_and_sd_deg(reference_phase(THETA, 1000, 6)[pulses] - np.radians(target_deg))
    assert abs(bias) < 4
    assert sd < 15
    assert len(pulses) == pytest.approx(36.4 * 6, rel=0.05)


def test_the_surest_share_is_kept_to():
    pulses = theta_rig({**AT_PEAK, "surest_share": 0.25}).play(39_000).pulses
    assert len(pulses) == pytest.approx(36.4 * 6 / 4, rel=0.3)


def test_a_wire_without_rhythm_never_triggers():
    noise = 100 * pink_noise(30, 1000, 0)
    rig = Rig(settings_for({**AT_PEAK, "min_confidence": 0}), noise)
    rig.tracker.apply(track(noise, 1000).models[-1])
    assert rig.play(30_000).decisions == []


def test_spikes_and_bursts():
    spikes = [(3100, 1, 0), (3300, 1, 2), (3400, 0, 0)]
    rig = Rig(settings_for({"kind": "spike", "unit": "LAH2-mua"}, output_latency_ms=2), spikes=spikes)
    assert [(each.sample, each.due_sample) for each in rig.play(4000).decisions] == [(3101, 3103)]
    samples = [3000, 3020, 3040, *range(3200, 3500, 10), 3700, 3705, 3710]
    rig = Rig(
        settings_for({"kind": "burst", "unit": "LAH1-1"}), spikes=[(s, 0, 1) for s in samples], armed=False
    )
    assert [decision.sample for decision in rig.play(4000).decisions] == [3221, 3711]


def test_a_delayed_event_is_judged_just_before_it_is_due():
    rule = {**ON_GO, "delay_ms": 500, "fields": {"word": "cat"}}
    words = [
        (sample, Event(sample / 1000 - 0.02, "go", None, {"word": word}))
        for sample, word in [(3000, "cat"), (3200, "dog")]
    ]
    (decision,) = Rig(settings_for(rule)).play(4000, words).decisions
    assert decision.due_sample == 3480
    assert 3470 <= decision.sample < 3480


@pytest.mark.parametrize(
    ("conditions", "expected"),
    [
        ({}, [1, 0, 2, 0, 3, 0]),
        ({"interval": "delay"}, [1, 2, 3]),
        ({"interval": "recall"}, []),
        ({"trials": "odd"}, [1, 3]),
        ({"trials": [2, 9]}, [2]),
        ({"condition": "b"}, [2, 3]),
    ],
)
def test_task_conditions(conditions, expected):
    messages = []
    for n, (condition, status) in enumerate([("a", "complete"), ("b", "aborted"), ("b", "paused")]):
        first = READY + 1000 * n
        messages += [*trial(n + 1, first, first + 500, condition, status), go(first + 100), go(first + 700)]
    rig = Rig(settings_for(ON_GO | conditions)).play(6000, messages)
    assert [decision.trial for decision in rig.decisions] == expected


def test_time_fields_ask_as_they_begin():
    np.testing.assert_allclose(one_trial({"kind": "time_field"}, []).pulses, [3000, 4000, 5000, 6000], atol=4)
    np.testing.assert_allclose(one_trial({"kind": "time_field", "unit": "LAH3-1"}, []).pulses, [5000], atol=4)
    assert one_trial({"kind": "time_field", "min_trials": 11}, []).decisions == []


def test_theta_peak_inside_a_confirmed_field():
    rig = theta_rig({**AT_PEAK, "during": [{"kind": "time_field", "unit": "LAH2-1"}]})
    pulses = rig.play(9000, trial(1, 3000, 7000)).pulses
    assert 5 <= len(pulses) <= 7
    assert all(4000 <= pulse < 5015 for pulse in pulses)
    assert rig.decisions[0].estimate.keys() >= {"confidence", "field_start_s"}


def test_departure_is_found_in_a_reversed_sequence_and_seldom_in_the_usual_one():
    rule = {"kind": "departure"}
    assert sum(len(one_trial(rule, firing(3000, seed)).pulses) for seed in range(10)) <= 1
    for seed in range(5):
        (pulse,) = one_trial(rule, firing(3000, seed, RATES_HZ[::-1])).pulses
        assert pulse < 4000


def test_unknown_time_is_not_silence():
    rule = {"kind": "departure"}
    spikes = [spike for spike in firing(3000) if spike[1] != 1]
    assert len(one_trial(rule, spikes).pulses) == 1
    reports = [Unknown(1, first, first + 200, "dead", first + 200) for first in range(4000, 7000, 200)]
    assert one_trial(rule, spikes, reports).decisions == []

    rig = Rig(settings_for(rule), spikes=firing(3000)).play(4000, [(0, SEQUENCE), trial(1, 3000, 7000)[0]])
    rig.sample = 5000
    assert rig.play(7000).decisions == []


def test_decoded_time_follows_the_spikes_and_not_the_clock():
    rule = {"kind": "decoded_time", "from_s": 3, "to_s": 4, "min_confidence": 0.4}
    (usual,), (backwards,) = (
        one_trial(rule, firing(3000, 0, rates)).pulses for rates in (RATES_HZ, RATES_HZ[::-1])
    )
    assert 6000 < usual < 6600
    assert 3000 < backwards < 3600


def test_random_triggers_match_the_rate_and_ignore_the_phase():
    control = {"kind": "random", "matches": "phase", "trials": "even"}
    rig = theta_rig({**AT_PEAK, "surest_share": 0.5, "trials": "odd"}, control)
    rig.play(40_000, [entry for n in range(6) for entry in trial(n + 1, 3000 + 6000 * n, 8900 + 6000 * n)])
    locked, blind = (
        [d.due_sample for d in rig.decisions if d.rule == name and not d.reason]
        for name in ("phase", "random")
    )
    assert len(blind) == pytest.approx(len(locked), rel=0.25)
    assert bias_and_sd_deg(reference_phase(THETA, 1000, 6)[blind])[1] > 85


@settings(max_examples=8)
@given(st.integers(1, 400))
def test_block_size_changes_no_decision(block):
    def log(block):
        rules = [
            AT_PEAK | {"surest_share": 0.5},
            ON_GO,
            {"kind": "burst", "unit": "LAH2-1"},
            {"kind": "departure"},
        ]
        rules += [
            {"kind": "random", "rate_hz": 2},
            {"kind": "decoded_time", "from_s": 0, "to_s": 2, "min_confidence": 0.4},
        ]
        microvolts = THETA + 900 * discharge_shape(np.arange(40_000) / 1000 - 6.2)
        unknown = [Unknown(3, 4400, 4410, "artifact", 4413)]
        rig = theta_rig(
            *rules, microvolts=microvolts, spikes=firing(3000, 0, RATES_HZ[::-1]), unknown=unknown
        )
        rig.play(3333, [trial(1, 3000, 7000)[0], go(3201)], block)
        rig.sample += 7
        return rig.play(7500, [go(5002), (7200, Disarm("stop"))], block).log

    whole = log(1000)
    assert len({entry.rule for entry in whole if hasattr(entry, "rule")}) == 6
    assert log(block) == whole


def test_mistakes_are_named():
    with pytest.raises(InputError, match="like 'LAH1-2'"):
        Rig(settings_for({"kind": "spike", "unit": "LHA1-2"}))
    with pytest.raises(InputError, match="not a tracked channel"):
        Rig(settings_for({**AT_PEAK, "channel": "LAH2"}))
    with pytest.raises(InputError, match="needs 12 ms"):
        Rig(settings_for(AT_PEAK, output_latency_ms=12))
    with pytest.raises(ValidationError, match="two rules are named"):
        settings_for(ON_GO, ON_GO)
    with pytest.raises(ValidationError, match="matches 'theta'"):
        settings_for(ON_GO, {"kind": "random", "matches": "theta"})
