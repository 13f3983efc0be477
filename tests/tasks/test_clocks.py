import numpy as np
import pytest

from task_bridge.align import align_events
from task_bridge.clocks.arrival import ArrivalClock
from task_bridge.clocks.host import HostClock
from task_bridge.clocks.line import fit_line
from task_bridge.clocks.pulses import PulseClock
from task_bridge.errors import InputError
from task_bridge.events import Event


def host(signal_s):
    return 5000 + signal_s * (1 + 100e-6)


def train(random, count):
    return np.cumsum(random.uniform(0.8, 1.2, count))


def feed_blocks(add, random, start_s, stop_s, shift_s=0.0):
    for signal_s in np.arange(start_s, stop_s, 0.02):
        add(signal_s + shift_s, host(signal_s) + 0.002 + random.exponential(0.001))


def feed_pulses(clock, random, pulses_s, jitter_s, shift_s=0.0):
    for pulse_s in pulses_s:
        if random.random() < 0.05:
            clock.add_pulse(pulse_s - 0.3)
        if random.random() > 0.1:
            clock.add_pulse(pulse_s)
        if random.random() > 0.05:
            clock.add_marker(host(pulse_s) + shift_s + random.uniform(-jitter_s, jitter_s))


def test_the_fit_matches_least_squares_on_gaussian_jitter_and_beats_it_on_uniform():
    random, times = np.random.default_rng(0), np.arange(-100.0, 101)
    ratios = []
    for draw in (lambda: random.normal(size=201), lambda: random.uniform(-1, 1, 201)):
        noises = [0.005 * draw() for _ in range(30)]
        ours = [fit_line(times, noise).offset_s for noise in noises]
        ratios.append(np.linalg.norm(ours) / np.linalg.norm([np.polyfit(times, n, 1)[1] for n in noises]))
    assert 0.9 < ratios[0] < 1.1
    assert ratios[1] < 0.5


@pytest.mark.parametrize(("jitter", "pulses"), [("uniform", 120), ("gaussian", 400)])
def test_events_land_within_a_millisecond(jitter, pulses):
    random, clock = np.random.default_rng(1), HostClock()
    pulses_s = train(random, pulses)
    for before_s, pulse_s in zip([0, *pulses_s], pulses_s, strict=False):
        feed_blocks(clock.add_block, random, before_s, pulse_s)
        if random.random() > 0.1:
            clock.add_pulse(pulse_s)
        noise = random.uniform(-1, 1) if jitter == "uniform" else random.normal()
        clock.add_sync_marker(host(pulse_s) + 0.005 * noise)
    end_s = pulses_s[-1]
    assert (clock.method, clock.steps) == ("pulses", 0)
    assert clock.error_s < 0.001
    assert clock.to_amplifier(host(end_s)) == pytest.approx(end_s, abs=0.001)

    feed_blocks(clock.add_block, random, end_s, end_s + 60)
    assert clock.method == "arrival"
    assert clock.to_amplifier(host(end_s + 60)) == pytest.approx(end_s + 60, abs=0.001)


@pytest.mark.parametrize(
    ("step_s", "jitter_s"), [(3.7, 0.005), (-0.05, 0.005), (-40, 0.005), (0.004, 0.0003)]
)
def test_pulses_show_a_step_and_lock_again(step_s, jitter_s):
    random, clock = np.random.default_rng(2), PulseClock()
    pulses_s = train(random, 140)
    feed_pulses(clock, random, pulses_s[:70], jitter_s)
    assert clock.steps == 0
    feed_pulses(clock, random, pulses_s[70:], jitter_s, step_s)
    assert clock.steps == 1
    assert clock.line.to_amplifier(host(pulses_s[-1]) + step_s) == pytest.approx(pulses_s[-1], abs=0.0015)


def test_unrelated_pulses_never_lock():
    random, clock = np.random.default_rng(3), PulseClock()
    for marker_s, pulse_s in zip(train(random, 1500), train(random, 1500), strict=True):
        clock.add_pulse(pulse_s)
        clock.add_marker(marker_s)
        assert clock.line is None


def test_a_wrong_hint_of_drift_is_overruled():
    random, times = np.random.default_rng(4), np.arange(200.0)
    hint = fit_line(times, random.normal(0, 1e-5, 200))
    assert fit_line(times, 100e-6 * times + random.normal(0, 0.005, 200), hint).drift == pytest.approx(
        1e-4, rel=0.2
    )


@pytest.mark.parametrize("step_s", [0, 0.01, -0.01, 2, -2])
def test_arrivals_follow_drift_and_steps_but_not_a_stall(step_s):
    random, clock = np.random.default_rng(5), ArrivalClock()
    feed_blocks(clock.add, random, 0, 30)
    for signal_s in np.arange(30, 33, 0.02):
        clock.add(signal_s, host(33) + (signal_s - 30) / 1000)
    feed_blocks(clock.add, random, 33, 40)
    feed_blocks(clock.add, random, 40, 70, step_s)
    assert clock.steps == bool(step_s)
    assert clock.line.to_amplifier(host(70)) == pytest.approx(70 + step_s - 0.002, abs=0.0002)


def task_table(random, pulses_s):
    events = [Event(host(s) + random.normal(0, 0.005), "SYNC") for s in pulses_s]
    return [Event(host(100), "delay", 30.003), *events, Event(host(pulses_s[-1]), "END")]


def test_a_table_is_aligned_with_a_recording_that_began_late():
    random = np.random.default_rng(6)
    pulses_s = train(random, 1200)
    recorded = [*pulses_s[(pulses_s > 50) & (random.random(1200) > 0.1)], *random.uniform(50, 1200, 30)]
    events, error_ms = align_events(task_table(random, pulses_s), np.array(recorded) - 50, "sync")
    assert (events[0].time_s, events[-1].time_s) == pytest.approx((50, pulses_s[-1] - 50), abs=0.001)
    assert events[0].duration_s == pytest.approx(30, abs=0.0005)
    assert 0.2 < error_ms < 1.2


def test_pulses_that_cannot_align_a_table_name_the_cause():
    random = np.random.default_rng(7)
    pulses_s = train(random, 300)
    events = task_table(random, pulses_s)
    with pytest.raises(InputError, match="0 TTL events"):
        align_events(events, pulses_s, "TTL")
    with pytest.raises(InputError, match="do not match"):
        align_events(events, train(random, 300), "SYNC")
    with pytest.raises(InputError, match="random intervals"):
        align_events(task_table(random, np.arange(300.0)), np.arange(300.0), "SYNC")
    with pytest.raises(InputError, match=r"jumps by 0\.[45]"):
        align_events(events, pulses_s + 0.5 * (pulses_s > 150), "SYNC")
