"""Who gets a core first. Without the right to real time, the others giving way has to do."""

import contextlib
import os
import sys

import zmq

NICENESS = {"analyst": 10, "api": 5}
REAL_TIME = {"adapter": 10, "loop": 11}
MESSAGING = 12
"""A message that has just been sent should leave before its sender goes on."""


def take_place(role: str) -> None:
    """Call it before any socket is made: ZeroMQ's threads inherit their priority as they start."""
    if role in REAL_TIME:
        set_real_time(MESSAGING)
        zmq.Context.instance().socket(zmq.PAIR).close()
        set_real_time(0)
    elif hasattr(os, "nice"):
        os.nice(NICENESS.get(role, 0))


def go_first(role: str) -> None:
    """Call it once the slow part of starting is over."""
    set_real_time(REAL_TIME[role])


def set_real_time(priority: int) -> None:
    """Of this thread; 0 is none."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_FIFO if priority else os.SCHED_OTHER, os.sched_param(priority))
