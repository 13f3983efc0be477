import numpy as np
import pytest

from rtservice.config import Config, load_config
from rtservice.demo import CLOSED_LOOP
from rtservice.methods.registry import METHOD_NAMES, checked_methods, run_method
from rtservice.methods.schonhaut.search import PUBLISHED_SEARCH
from rtservice.offline.inputs import gather
from rtservice.offline.spike_table import analyze_spikes
from task_bridge.errors import InputError
from task_bridge.tables import write_table
from tests.offline.test_silences import trains
from tests.report.inputs import write_closed_loop_recording

HEADER, ROWS = "onset,duration,trial_type\n", "".join(f"{5 + 15 * n},10,delay\n" for n in range(19))


def written(path, text):
    path.write_text(text)
    return path


def analyzed(folder, population, events=HEADER + ROWS, **settings):
    rows = ((t, f"u{n}", f"A{n}") for n, times_s in enumerate(population) for t in times_s.tolist())
    write_table(folder / "s.csv", ("time_s", "unit", "channel"), rows)
    return analyze_spikes(
        folder / "s.csv", written(folder / "e.csv", events), None, Config(methods="live", **settings)
    )


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    write_closed_loop_recording(folder := tmp_path_factory.mktemp("inputs") / "recording")
    return folder


def test_time_cut_from_every_unit_makes_no_time_cell(tmp_path):
    results = analyzed(tmp_path, trains(20, lambda t: (t % 15 < 9) | (t % 15 > 10)))
    assert sum(verdict.is_time_cell for verdict in results.findings["live"].verdicts) <= 1
    assert "within intervals) are left out" in results.warnings[0]


def test_listed_time_and_time_before_zero_are_unknown(tmp_path):
    written(tmp_path / "s_unknown.csv", "channel,start_s,end_s\nA1,7,9\n,8,10\n")
    results = analyzed(tmp_path, trains(2), HEADER + "-6,10,delay\n" + ROWS)
    assert [t.unknown_s.tolist() for t in results.session.trains] == [[[-6, 0], [8, 10]], [[-6, 0], [7, 10]]]
    assert "s_unknown.csv" in results.warnings[-1]


def test_spikes_on_another_clock_are_refused(tmp_path):
    with pytest.raises(InputError, match="no spike falls in any interval"):
        analyzed(tmp_path, [times_s + 5000 for times_s in trains(2)])


def test_a_table_pasted_twice_counts_once_and_may_name_its_units(tmp_path):
    results = analyzed(tmp_path, trains(2), "Onset (s),Duration [sec],Trial type\n" + 2 * ROWS)
    assert len(results.session.intervals) == 19
    assert "19 of 38" in results.warnings[0]


def test_a_montage_gives_a_spike_table_its_regions(tmp_path):
    results = analyzed(
        tmp_path, trains(2), montage=written(tmp_path / "m.csv", "channel,region\nA1,amygdala")
    )
    assert [train.region for train in results.session.trains] == ["", "amygdala"]


@pytest.mark.parametrize(
    ("events", "changes", "words"),
    [
        ("onset,trial_type\n5,delay", {}, "has a duration"),
        ("onset,trial_type\n5,other", {"task.paradigm": "free_recall"}, "the right paradigm"),
        (HEADER + "35,10,delay", {}, "1 unclosed"),
        (HEADER + "5,10,delay", {"task.sync_bit": 0}, "no SYNC rows"),
    ],
)
def test_a_task_that_cannot_serve_gets_a_warning(recording, tmp_path, events, changes, words):
    inputs = gather(recording, written(tmp_path / "e.csv", events), changes=changes)
    assert sum(words in warning for warning in inputs.warnings) == 1


def test_a_spike_table_with_no_complete_interval_gets_a_warning(tmp_path):
    assert "has a duration" in analyzed(tmp_path, trains(2), "onset,trial_type\n5,delay").warnings[0]


def test_positions_in_milliseconds_are_refused(recording, tmp_path):
    rows = "".join(f"{ms},1,2\n" for ms in np.arange(0, 40_000, 20))
    with pytest.raises(InputError, match="milliseconds"):
        gather(recording, positions=written(tmp_path / "p.csv", "Time (s),x,y\n" + rows))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('paradigm = "x"', "nearest is task.paradigm"),
        ("port = 1", "nearest is server.port"),
        ("[phase]\nchannels = 3", "phase.channels = 3: should be 'bundles' or 'all'; phase.channels = 3"),
        (r'montage = "C:\Users\x"', "backslashes.*single quotes"),
        (r'montage = "C:\temp\new.csv"', "backslashes"),
        (r'montage = "data\montage.csv"', "backslashes"),
    ],
)
def test_a_mistaken_setting_is_explained(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        load_config(written(tmp_path / "c.toml", text))


def test_a_lone_name_is_a_list_of_one(tmp_path):
    text = 'key = "C:\\\\k"\nphase.channels = "LAH1"\ntask.lsl_peers = "127.0.0.1"'
    config = load_config(written(tmp_path / "c.toml", text))
    assert (config.phase.channels, config.task.lsl_peers) == (("LAH1",), ("127.0.0.1",))


def test_spikes_with_no_time_are_left_out_with_a_warning(tmp_path):
    spikes = written(tmp_path / "s.csv", "time_s,unit\nn/a,u1\n" + "".join(f"{n}.5,u1\n" for n in range(290)))
    results = analyze_spikes(spikes, written(tmp_path / "e.csv", HEADER + ROWS), None, Config())
    assert f"{spikes}: spikes with no time_s are left out (1 in all)." in results.warnings


def test_a_path_may_start_in_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    own = written(tmp_path / "own.toml", "")
    config = load_config(written(tmp_path / "c.toml", 'montage = "~/m.csv"\ntask.paradigm = "~/own.toml"'))
    assert (config.montage, config.task.paradigm) == (tmp_path / "m.csv", str(own))


@pytest.mark.parametrize(
    ("settings", "reserves"),
    [
        ({}, False),
        ({"stimulation": CLOSED_LOOP | {"output": " LOG:"}}, False),
        ({"stimulation": CLOSED_LOOP | {"output": "lsl:triggers"}}, True),
        ({"stimulation": CLOSED_LOOP | {"output": "lsl:triggers"}, "reserve_core": False}, False),
    ],
)
def test_only_a_real_output_reserves_a_core(settings, reserves):
    assert Config().changed(settings).reserves_core is reserves


def test_the_published_search_is_run_only_by_name(monkeypatch):
    monkeypatch.setattr("rtservice.methods.schonhaut.run", lambda session, search: search)
    assert run_method("schonhaut-full", None) == PUBLISHED_SEARCH
    assert "schonhaut-full" not in checked_methods("all")
    assert set(checked_methods("all,schonhaut-full")) ^ set(METHOD_NAMES) == {"schonhaut", "schonhaut-full"}
