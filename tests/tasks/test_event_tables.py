import numpy as np
import pytest

from task_bridge.errors import InputError
from task_bridge.event_tables import read_events, read_positions, write_events
from task_bridge.events import Event


def table(tmp_path, onsets, duration=None):
    write_events(tmp_path / "e.csv", [Event(float(onset), "delay", duration) for onset in onsets])
    return tmp_path / "e.csv"


def test_events_survive_a_round_trip(tmp_path):
    events = [
        Event(0.1 + 0.2, "WORD", 1.6, {"item": "=CAT", "serialpos": 1, "stim": False, "subject": "007"}),
        Event(2.0, "position", None, {"x": -1.5}),
    ]
    write_events(tmp_path / "e.csv", events)
    assert read_events(tmp_path / "e.csv") == events


def test_rows_are_ordered_and_spellings_joined(tmp_path):
    (tmp_path / "e.tsv").write_text("Onset\tTrial_Type\n3\tdelay\n1\tDelay\nn/a\tdelay\n2\tdelay\n")
    warnings = []
    events = read_events(tmp_path / "e.tsv", warn=warnings.append)
    assert events == [Event(1, "delay"), Event(2, "delay"), Event(3, "delay")]
    assert "line 4: left out" in warnings[0]


@pytest.mark.parametrize(
    ("onsets", "duration", "message"),
    [
        (np.arange(0, 590_000, 15_000), 10_000, "look like milliseconds"),
        (np.arange(0, 590_000, 150), None, "look like milliseconds"),
        (np.arange(0, 590, 15) * 30_000, None, "look like samples"),
        (np.arange(0, 590, 15), 10_000, "durations of about 10000"),
        (1.7e9 + np.arange(5), 1, "clock times"),
        (5000 + np.arange(5), 1, "none falls within"),
        ([1], -1, "line 2: duration -1 is negative"),
    ],
)
def test_times_that_cannot_be_right_name_the_cause(tmp_path, onsets, duration, message):
    with pytest.raises(InputError, match=message):
        read_events(table(tmp_path, onsets, duration), 600)


def test_a_table_that_outlasts_a_cut_off_recording_is_used(tmp_path):
    warnings = []
    assert len(read_events(table(tmp_path, range(0, 3600, 15), 10), 100, warnings.append)) == 240
    assert "233 of 240 events fall outside" in warnings[0]


def test_one_long_block_among_quick_markers_is_ordinary(tmp_path):
    write_events(tmp_path / "e.csv", [Event(0, "block", 500), *(Event(t, "CUE") for t in range(500))])
    assert len(read_events(tmp_path / "e.csv", 600, pytest.fail)) == 501


def test_positions_are_ordered_and_complete(tmp_path):
    (tmp_path / "p.csv").write_text("X;Y;time_s\n1,5;2;9\nn/a;1;5\n-3;4;1\n")
    assert read_positions(tmp_path / "p.csv").tolist() == [[1, -3, 4], [9, 1.5, 2]]
