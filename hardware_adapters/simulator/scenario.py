"""A simulated patient doing one of the paradigms."""

import math

from hardware_adapters.simulator.patient import LONGEST_S, Patient
from hardware_adapters.simulator.settings import PatientSettings
from task_bridge.errors import InputError
from task_bridge.intervals import intervals_from
from task_bridge.paradigm import load_paradigm
from task_bridge.script import script

DEFAULT_TRIALS = 20
MOST_TRIALS = 100_000
REST_S = 2.0


def simulated_patient(
    settings: PatientSettings,
    paradigm: str = "free_recall",
    trials: int | None = None,
    duration_s: float | None = None,
) -> Patient:
    """Trials alone set the length, and a length alone is filled with trials. Given both, both hold."""
    if trials is not None and not 1 <= trials <= MOST_TRIALS:
        raise InputError(f"a simulation needs from 1 to {MOST_TRIALS:,} trials, not {trials}")
    if duration_s is not None and not 0 < duration_s <= LONGEST_S:
        raise InputError(f"a simulation must last more than 0 s and at most a week, not {duration_s} s")
    task = load_paradigm(paradigm)
    played = trials or DEFAULT_TRIALS
    events = script(task, played, settings.seed)
    if duration_s is None:
        # The last interval may end by the clock, or only when the next trial's first marker comes.
        following = script(task, played + 1, settings.seed)[len(events)]
        duration_s = following.time_s + REST_S
        left_open = [i for i in intervals_from(events, task, duration_s) if i.status == "unclosed"]
        events += [following] if left_open else []
    elif trials is None:
        while events[-1].time_s < duration_s and played < MOST_TRIALS:
            played = min(math.ceil(1.2 * played * duration_s / events[-1].time_s), MOST_TRIALS)
            events = script(task, played, settings.seed)
    events = [event for event in events if event.time_s < duration_s]
    return Patient(settings, events, intervals_from(events, task, duration_s), duration_s)
