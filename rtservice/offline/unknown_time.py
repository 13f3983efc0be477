"""The time in which the units of a spike table could not be seen."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtservice.methods.binning import Floats, merged
from rtservice.methods.session import Session, Train
from rtservice.offline.silences import silences
from task_bridge.errors import InputError
from task_bridge.tables import read_table


def unknown_file(spikes: Path) -> Path:
    return spikes.with_name(f"{Path(spikes.name.removesuffix('.gz')).stem}_unknown.csv")


def with_unknown_time(session: Session, spikes: Path, warn: Callable[[str], object]) -> Session:
    path, trains, end_s = unknown_file(spikes), session.trains, session.duration_s
    listed = [np.empty((0, 2))] * len(trains)
    if is_listed := path.exists():
        listed = _listed_for(trains, path, end_s)
        warn(f"The time that {path} lists as unknown is left out.")
    silent = silences([train.times_s for train in trains], end_s, ends_only=is_listed)
    if len(silent):
        within_s = sum(np.diff(silent.clip(i.start_s, i.end_s)).sum() for i in session.intervals)
        warn(
            f"{spikes}: every unit is silent for implausibly long, so {np.diff(silent).sum():.1f} s "
            f"({within_s:.1f} s within intervals) are left out as not recorded. "
            f"The first such stretch of {len(silent)} begins at {silent[0, 0]:.1f} s."
        )
    before = [[min([0.0, *(interval.start_s for interval in session.intervals)]), 0.0]]
    spans = (merged(np.concatenate([before, silent, own])) for own in listed)
    return replace(session, trains=[replace(t, unknown_s=s) for t, s in zip(trains, spans, strict=True)])


def _listed_for(trains: Sequence[Train], path: Path, end_s: float) -> list[Floats]:
    """A row with no channel holds for every unit, and a unit with no channel takes every row."""
    table = read_table(path, ("start_s", "end_s"))
    starts, ends = table.numbers("start_s", allow_missing=False), table.numbers("end_s")
    if (ends < starts).any():
        raise InputError(f"{table.where(int((ends < starts).argmax()))}: end_s is before start_s")
    spans = np.column_stack([starts, np.fmin(ends, end_s)])
    channels = np.array(table.texts("channel") if "channel" in table.columns else [""] * len(table), str)
    return [spans[np.isin(channels, ["", train.channel])] if train.channel else spans for train in trains]
