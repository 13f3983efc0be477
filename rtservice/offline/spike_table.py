"""Statistics on spikes that were sorted elsewhere."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtservice.analyst.logbook import Logbook
from rtservice.analyst.results import Results, run_methods
from rtservice.analyst.sessions import session_of
from rtservice.config import Config
from rtservice.loop.records import Synced
from rtservice.methods.session import Session, Train
from rtservice.montage import montage_for
from rtservice.offline.inputs import positions_from
from rtservice.offline.unknown_time import with_unknown_time
from task_bridge.errors import InputError
from task_bridge.event_tables import read_events
from task_bridge.intervals import intervals_from, why_none_complete
from task_bridge.tables import read_table

LONGEST_S = 48 * 3600
LONGEST_SILENCE_S = 60.0
MOST_SPAN_RATIO = 200


def analyze_spikes(spikes: Path, events: Path, positions: Path | None, config: Config) -> Results:
    warnings: list[str] = []
    trains = _with_regions(_read_trains(spikes, warnings), config.montage, warnings)
    last_spike_s = max(float(train.times_s[-1]) for train in trains)
    # Such a table does not say when its recording ended; a long silence of every unit is taken to.
    covered_s = last_spike_s + LONGEST_SILENCE_S
    found, paradigm = read_events(events, covered_s, warnings.append), config.paradigm()
    task_end_s = max(event.time_s + (event.duration_s or 0) for event in found)
    if last_spike_s > min(LONGEST_S, MOST_SPAN_RATIO * task_end_s):
        raise InputError(
            f"{spikes}: time_s runs to {last_spike_s:.10g}, and the events to {task_end_s:.6g} s: "
            "these look like milliseconds, samples or clock times. Give seconds from the first sample"
        )
    intervals = intervals_from(found, paradigm, covered_s)
    if cause := why_none_complete(found, paradigm, covered_s):
        warnings.append(cause)
    duration_s = max([last_spike_s, *(i.end_s for i in intervals if i.status == "complete" and i.end_s)])
    places = positions_from(positions, covered_s, warnings)
    session = session_of(trains, intervals, found + places, paradigm, duration_s)
    _check_one_clock(session, spikes)
    session = with_unknown_time(session, spikes, warnings.append)
    logbook = Logbook(found, {(i.kind, i.trial): i for i in intervals}, sync=Synced("table", None))
    return Results(spikes.name, config, session, run_methods(config.methods, session), logbook, warnings)


def _check_one_clock(session: Session, spikes: Path) -> None:
    spans = np.array([(interval.start_s, interval.end_s) for interval in session.intervals], float)
    times = [train.times_s for train in session.trains]
    if len(spans) and not any(np.diff(np.searchsorted(times_s, spans)).any() for times_s in times):
        raise InputError(
            f"{spikes}: no spike falls in any interval. The spikes run from {min(t[0] for t in times):.6g} "
            f"to {max(t[-1] for t in times):.6g} s, and the intervals from {spans.min():.6g} to "
            f"{spans.max():.6g} s: are they on one clock?"
        )


def _with_regions(trains: Sequence[Train], montage: Path | None, warnings: list[str]) -> Sequence[Train]:
    """A table's own regions come before a montage's."""
    channels = sorted({train.channel for train in trains} - {""})
    if not channels:
        if montage:
            warnings.append(f"{montage} is not used, since the spike table names no channel.")
        return trains
    regions = dict(zip(channels, montage_for(channels, montage).regions, strict=True))
    return [replace(train, region=train.region or regions.get(train.channel, "")) for train in trains]


def _read_trains(path: Path, warnings: list[str]) -> list[Train]:
    """A row with no unit is a spike that belongs to none, as in our own spikes.csv."""
    table = read_table(path, ("time_s", "unit"))
    times_s, units = table.numbers("time_s"), np.array(table.texts("unit"))
    usable = np.flatnonzero((times_s >= 0) & (units != ""))
    if not len(usable):
        raise InputError(f"{path} holds no spike with a unit and a time_s of 0 or more")
    if early := int((times_s < 0).sum()):
        warnings.append(f"{path}: spikes before time 0 are left out ({early} in all).")
    if untimed := int((np.isnan(times_s) & (units != "")).sum()):
        warnings.append(f"{path}: spikes with no time_s are left out ({untimed} in all).")
    names, owners = np.unique(units[usable], return_inverse=True)
    order = np.lexsort((times_s[usable], owners))
    extras = [table.texts(c) if c in table.columns else [""] * len(table) for c in ("channel", "region")]
    trains = []
    for name, rows in zip(names, np.split(usable[order], np.cumsum(np.bincount(owners))[:-1]), strict=True):
        channels = sorted({extras[0][row] for row in rows.tolist()} - {""})
        if len(channels) > 1:
            raise InputError(
                f"{path}: unit {name} is on both {channels[0]} and {channels[1]}. If units are numbered "
                "wire by wire, give each a name of its own; if not, remove the channel column"
            )
        trains.append(Train(str(name), times_s[rows], channel="".join(channels), region=extras[1][rows[0]]))
    return sorted(trains, key=lambda train: (len(train.unit), train.unit))
