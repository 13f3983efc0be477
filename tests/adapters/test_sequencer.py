import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hardware_adapters.live.delivery import EventPlacer
from hardware_adapters.live.rate import measured_rate_hz
from hardware_adapters.live.sequencer import Sequencer
from hardware_adapters.stream import DeviceEvent, SourceHealth

RATE = 30000


class Rig:
    """Each packet's payload is its own timestamp."""

    def __init__(self, **options):
        self.health, self.sample_of = SourceHealth(), {}
        self.sequencer, self.stop = Sequencer(RATE, RATE, self.health, **options), 0

    def push(self, times, arrival_s):
        times = np.array(times, np.int64)
        self.keep(self.sequencer.push(times, times, arrival_s))

    def idle(self, now_s):
        self.keep(self.sequencer.idle(now_s))

    def keep(self, runs):
        for run in runs:
            assert run.first_sample >= self.stop
            self.stop = run.first_sample + len(run.rows)
            self.sample_of |= dict(zip(run.rows.tolist(), range(run.first_sample, self.stop), strict=True))


@pytest.mark.parametrize("wild", [0, 5000 + 200, 5000 + 9000, 2**62, -(2**63)])
def test_one_wild_timestamp_costs_one_sample(wild):
    rig = Rig()
    rig.push([*range(4000, 5000), wild], 1)
    rig.push(range(5001, 6000), 1.03)
    assert rig.sample_of == {time: time - 4000 for time in range(4000, 6000) if time != 5000}
    assert rig.health == SourceHealth(corrupt_packets=1)


def test_a_wild_first_packet_does_not_set_the_clock():
    rig = Rig()
    rig.push([10**12, *range(50, 100)], 1)
    assert rig.sample_of == {time: time - 50 for time in range(50, 100)}


def test_the_32_bit_clock_wraps_without_a_trace():
    rig = Rig(clock_bits=32)
    rig.push(np.arange(2**32 - 100, 2**32 + 100) % 2**32, 1)
    assert (rig.sample_of[99], rig.health) == (199, SourceHealth())


def test_a_pause_of_a_running_clock_is_a_gap_of_its_exact_length():
    rig = Rig()
    rig.push(range(100), 1)
    rig.idle(10.9)
    rig.push(range(10 * RATE, 10 * RATE + 100), 11.02)
    assert rig.sample_of[10 * RATE] == 10 * RATE
    assert rig.health == SourceHealth(missing_packets=10 * RATE - 100)


@pytest.mark.parametrize(
    "resumes_at", [0, 10**6 + 100, 10**6 + 90, 10**12], ids=["zero", "frozen", "near", "ahead"]
)
def test_a_reset_is_a_gap_of_the_elapsed_time(resumes_at):
    rig = Rig()
    rig.push(range(10**6, 10**6 + 100), 1)
    rig.idle(5.99)
    rig.push(range(resumes_at, resumes_at + 100), 6)
    assert rig.sample_of[resumes_at + 50] / RATE == pytest.approx(5, abs=0.01)
    assert rig.health == SourceHealth(clock_resets=1)


def test_an_overflow_during_a_stall_of_the_reader_is_loss_and_no_reset():
    rig = Rig()
    rig.push(range(100), 1)
    rig.push(range(100, 3000), 6)
    rig.push(range(5 * RATE, 5 * RATE + 100), 6.001)
    assert rig.health == SourceHealth(missing_packets=5 * RATE - 3000)


def test_garbage_does_not_hide_a_later_loss():
    rig = Rig()
    rig.sequencer.count_corrupt(5)
    for first in (0, 100, 200, 300, 405):
        rig.push(range(first, first + 100), 1)
    assert rig.health == SourceHealth(missing_packets=5, corrupt_packets=5)


def test_a_packet_that_comes_after_its_hole_was_given_up_is_not_a_repeat():
    rig = Rig()
    rig.push([*range(10), *range(11, 200), 10, 12], 1)
    assert rig.health == SourceHealth(missing_packets=1, reordered_packets=1, repeated_packets=1)


def test_events_wait_for_the_new_clock_and_are_not_doubled():
    rig = Rig()
    placer = EventPlacer(rig.sequencer, RATE, rig.health)
    rig.push(range(10**6, 10**6 + 100), 1)
    rig.idle(5)
    assert placer.place([(7, 1, "")]) == []
    rig.push(range(100), 5)
    assert placer.place([(7, 1, ""), (2**50, 2, "")]) == [DeviceEvent(rig.sample_of[7], 1)]


@given(
    st.lists(
        st.tuples(st.integers(-(2**62), 2**62) | st.integers(0, 400), st.integers(1, 90), st.floats(0, 3))
    )
)
def test_samples_never_go_back_nor_outrun_the_wall_clock(bursts):
    rig, now_s = Rig(), 0.0
    for first, count, wait_s in bursts:
        now_s += wait_s
        rig.idle(now_s)
        rig.push(range(first, first + count), now_s)
    assert rig.stop / RATE <= now_s + 1.1 * len(bursts)


@pytest.mark.parametrize("rate_hz", [2000, 30000, 32000, 32556, 1e6 / 30.72, 32768, 1e6 / 35])
def test_the_rate_is_measured_through_loss_and_wild_timestamps(rate_hz):
    times = (np.arange(round(0.3 * rate_hz)) * 1e6 / rate_hz).astype(np.int64) + 10**15
    times = np.append(times[np.random.default_rng(0).random(len(times)) > 0.1], [0, 2**62])
    assert measured_rate_hz(times) == pytest.approx(rate_hz, rel=5e-6)
    assert measured_rate_hz(times[:100]) is None
