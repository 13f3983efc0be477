import numpy as np
import pytest

from hardware_adapters.stream import Block, Channel, StreamInfo
from rtservice.config import Config
from rtservice.loop.driver import Driver
from rtservice.loop.schedule import Schedule
from rtservice.loop.setup import Setup
from task_bridge.events import Event, Interval

SETUP = Setup.of(Config(), StreamInfo(1000.0, (Channel("LAH1", 0.25),)))
SCHEDULE = Schedule(None, (Event(1.0, "delay", 1.0), Event(3.0, "delay", 1.0)))


@pytest.mark.parametrize("restart", [500, 1000, 1500, 2000, 2001, 2500, 3500])
def test_each_trial_ends_once_wherever_the_loop_is_restarted(restart):
    journal = []
    for first, stop in ((0, restart), (restart, 5000)):
        past = [message for message in journal if isinstance(message, Event)]
        driver = Driver(SETUP, SCHEDULE, first, lambda _, messages: journal.extend(messages))
        driver.resume(past)
        driver.feed(Block(first, np.zeros((stop - first, 1), np.int16)))
    ended = [(i.trial, i.end_s) for i in journal if isinstance(i, Interval) and i.status != "open"]
    assert ended == [(1, 2.0), (2, 4.0)]
