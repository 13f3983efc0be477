import re
from collections import Counter
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from task_bridge.errors import InputError
from task_bridge.events import Event
from task_bridge.intervals import intervals_from
from task_bridge.paradigm import Paradigm, load_paradigm, shipped_paradigms
from task_bridge.script import script

HEAD = 'version = 1\nname = "own"\n[intervals.wait]\n'


@pytest.mark.parametrize("name", shipped_paradigms())
def test_a_played_paradigm_gives_whole_intervals_of_the_usual_length(name):
    paradigm = load_paradigm(name)
    events = script(paradigm, 10, seed=1)
    assert events == sorted(events, key=lambda event: event.time_s)
    assert (
        events[: len(script(paradigm, 3, seed=1))]
        == script(paradigm, 3, seed=1)
        != script(paradigm, 3, seed=2)
    )
    intervals = intervals_from(events, paradigm, events[-1].time_s + 1)
    assert {interval.status for interval in intervals} == {"complete"}
    for kind, rule in paradigm.intervals.items():
        lengths_s = [i.end_s - i.start_s for i in intervals if i.kind == kind]
        assert len(lengths_s) >= 10
        assert np.mean(lengths_s) == pytest.approx(rule.expected_s, rel=0.15)
    assert Paradigm.model_validate(paradigm.model_dump(mode="json")) == paradigm


def test_played_recalls_show_primacy_and_clustering():
    paradigm = load_paradigm("Free Recall")
    found = paradigm.covariates(script(paradigm, 200, seed=0))
    positions = {event.fields["item"]: event.fields["serial_position"] for event in found["item"]}
    recalled = [positions[event.fields["item"]] for event in found["recall"]]
    counts, lags = Counter(recalled), Counter(b - a for a, b in pairwise(recalled))
    assert counts[1] > 1.3 * counts[8]
    assert lags[1] > lags[-1] > lags[-4]
    assert {event.duration_s for event in found["item"]} == {1.6}


def test_the_walk_covers_the_mine_at_the_game_s_speed():
    paradigm = load_paradigm("goldmine")
    places = [
        (e.fields["x"], e.fields["y"]) for e in paradigm.covariates(script(paradigm, 20, 0))["position"]
    ]
    assert np.abs(np.diff(places, axis=0)).sum(axis=1).max() == 1
    assert len(set(places)) > 200
    assert paradigm.interval_roles == {
        "delay1": "delay",
        "search": "navigation",
        "delay2": "delay",
        "dig": "navigation",
    }


def test_the_cue_is_the_condition():
    events = [Event(0, "CUE", 0.5, {"Cue": 3}), Event(1.25, "CHOICE")]
    assert intervals_from(events, load_paradigm("paired_associates"), 2)[0].condition == "3"


def test_the_manual_s_paradigm_plays_without_a_script(tmp_path):
    manual = (Path(__file__).parents[2] / "docs/tasks.md").read_text("utf-8")
    (tmp_path / "own.toml").write_text(re.search(r"```toml\n(version = 1.*?)```", manual, re.DOTALL)[1])
    paradigm = load_paradigm(tmp_path / "own.toml")
    intervals = intervals_from(script(paradigm, 4, 0), paradigm, 1000)
    assert Counter((i.kind, i.status) for i in intervals) == {
        ("hold", "complete"): 4,
        ("rest", "complete"): 4,
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD + 'opens = "A"\nclose = "B"', r"intervals\.wait\.close \(the nearest is closes\)"),
        (HEAD + 'opens = "A"', "nothing ends it"),
        (HEAD + 'opens = "A[x"\ncloses = "B"', r"NAME\[field=value\]"),
        (HEAD + 'opens = "A"\nduration_s = 5\nmax_s = 2', "between min_s and max_s"),
        (HEAD.replace("1", "2") + 'opens = "A"\ncloses = "B"', "version = 2: should be 1"),
    ],
)
def test_a_bad_paradigm_names_the_cause(tmp_path, text, message):
    (tmp_path / "own.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_paradigm(tmp_path / "own.toml")


def test_an_unknown_name_lists_the_shipped_ones():
    with pytest.raises(InputError, match="free_recall, goldmine"):
        load_paradigm("recall")
