"""The task's intervals, events and positions, and what the amplifier's digital input saw."""

import json

from pynwb import NWBFile
from pynwb.behavior import Position, SpatialSeries

from hardware_adapters.recording import Recording
from rtservice.analyst.results import Results
from rtservice.export.columns import column, time_table
from rtservice.report.sections.recording import sync_line
from task_bridge.events import POSITION


def add_task(nwb: NWBFile, results: Results, recording: Recording) -> None:
    _add_intervals(nwb, results)
    positions = results.session.positions
    if is_tracked := positions is not None and len(positions) > 1:
        series = SpatialSeries(
            name="SpatialSeries",
            description="x and y, as the task reported them.",
            data=positions[:, 1:],
            timestamps=positions[:, 0],
            unit="unknown",
        )
        nwb.create_processing_module("behavior", "From the task.").add(Position(series))
    if events := [e for e in results.session.events if not (is_tracked and e.name == POSITION)]:
        table = time_table(
            "task_events",
            f"The task's markers. One with no duration stops as it starts. {sync_line(results)}",
            [(event.time_s, event.time_s + (event.duration_s or 0)) for event in events],
            column("marker", "Its name.", [event.name for event in events]),
            column("marker_fields", "A JSON object.", [json.dumps(dict(e.fields)) for e in events]),
        )
        nwb.add_time_intervals(table)
    _add_amplifier_events(nwb, recording)


def _add_intervals(nwb: NWBFile, results: Results) -> None:
    intervals = sorted(results.logbook.intervals.values(), key=lambda interval: interval.start_s)
    if intervals:
        table = time_table(
            "task_intervals",
            "The stretches of the task in which time cells are sought.",
            [(i.start_s, results.session.duration_s if i.end_s is None else i.end_s) for i in intervals],
            column("kind", "Such as encoding or delay.", [i.kind for i in intervals]),
            column("trial", "Counts from 1 within its kind.", [i.trial for i in intervals]),
            column("status", "Only complete ones are analysed.", [i.status for i in intervals]),
            column("condition", "Empty if there is none.", [i.condition for i in intervals]),
        )
        nwb.add_time_intervals(table)


def _add_amplifier_events(nwb: NWBFile, recording: Recording) -> None:
    rate_hz, events = recording.streams[0].info.rate_hz, recording.events
    if events:
        table = time_table(
            "amplifier_events",
            "Each new level of the digital input, and each comment. They stop as they start.",
            [(event.sample / rate_hz,) * 2 for event in events],
            column("level", "-1 for a comment.", [-1 if e.level is None else e.level for e in events]),
            column("comment", "Empty if there is none.", [event.text for event in events]),
        )
        nwb.add_time_intervals(table)
