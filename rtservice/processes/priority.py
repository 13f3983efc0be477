"""Who gets a core first. Without the right to real time, the others giving way has to do."""

import contextlib
import os
import sys
import threading
from pathlib import Path

NICENESS = {"analyst": 10, "api": 5}
REAL_TIME = {"adapter": 10, "loop": 11}
OTHER_THREADS = 12
"""They only carry messages, and one that has just been sent should leave before its sender goes on."""


def give_way(role: str) -> None:
    if hasattr(os, "nice"):
        os.nice(NICENESS.get(role, 0))


def go_first(role: str) -> None:
    """Call it once the slow part of starting is over and the sockets are open."""
    if sys.platform == "linux":
        for thread in (int(path.name) for path in Path("/proc/self/task").iterdir()):
            priority = REAL_TIME[role] if thread == threading.get_native_id() else OTHER_THREADS
            with contextlib.suppress(OSError):
                os.sched_setscheduler(
                    thread, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(priority)
                )
