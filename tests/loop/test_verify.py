import shutil
from dataclasses import replace

import numpy as np
import pytest

from rtservice.cli import main
from rtservice.loop.records import Ended, LoopJournal, journalled, loop_journals, read_records
from rtservice.stimulation.messages import Decision
from tests.loop.patients import record, short_inputs

pytestmark = pytest.mark.xdist_group("loop")
ROW_BYTES = 8


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recording")
    record(folder, tmp_path_factory.mktemp("scratch"), short_inputs())
    return folder


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "recording")


def decisions_in(folder):
    return [decision for _, decision in journalled(folder, (Decision,), [])]


def rewrite(folder, change):
    """A journal with sound checksums, in which each message is replaced by the list change(message)."""
    (path,) = loop_journals(folder)
    records = list(read_records(path))
    path.unlink()
    journal = LoopJournal(folder)
    for sample, messages in records:
        journal.write(sample, [changed for message in messages for changed in change(message)])
    journal.close()


def cut_signal(folder, samples):
    with (folder / "signal.i16").open("r+b") as file:
        file.truncate((folder / "signal.i16").stat().st_size - samples * ROW_BYTES)


@pytest.mark.parametrize("block_samples", [37, 3000, 100_000])
def test_it_verifies_at_any_block_size(original, block_samples, capsys):
    assert main(["verify", str(original), "--block-samples", str(block_samples)]) == 0
    assert f"all {len(decisions_in(original))} decisions" in capsys.readouterr().out
    assert len(decisions_in(original)) > 20


@pytest.mark.parametrize(
    "altered",
    [
        lambda decision: [replace(decision, outcome="sham")],
        lambda decision: [replace(decision, due_sample=decision.due_sample + 1)],
        lambda decision: [replace(decision, estimate=decision.estimate | {"confidence": 0.123})],
        lambda decision: [decision, decision],
        lambda decision: [],
    ],
)
def test_one_altered_decision_is_named(folder, altered, capsys):
    target = [decision for decision in decisions_in(folder) if decision.outcome == "pulse"][2]
    rewrite(
        folder,
        lambda message: (
            altered(message) if isinstance(message, Decision) and message == target else [message]
        ),
    )
    assert main(["verify", str(folder)]) == 1
    assert f"at {target.sample / 30_000:.4f} s" in capsys.readouterr().err


def test_an_altered_signal_fails(folder):
    counts = np.memmap(folder / "signal.i16", np.int16, "r+").reshape(-1, 4)
    counts[500_000:600_000] = counts[100_000:200_000]
    assert main(["verify", str(folder)]) == 1


def test_a_damaged_journal_fails_but_still_opens(folder, capsys):
    (path,) = loop_journals(folder)
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    assert main(["verify", str(folder)]) == 1
    assert "damaged at byte" in capsys.readouterr().err
    assert main(["analyze", str(folder), "--out", str(folder / "again"), "--methods", "live"]) == 0
    assert "damaged at byte" in capsys.readouterr().err


def test_an_emptied_journal_fails(folder, capsys):
    loop_journals(folder)[0].write_bytes(b"")
    assert main(["verify", str(folder)]) == 1
    assert "breaks off" in capsys.readouterr().err


def test_a_missing_journal_fails(folder):
    loop_journals(folder)[0].rename(folder / "loop-00002.journal")
    assert main(["verify", str(folder)]) == 1


@pytest.mark.parametrize(("crashed", "unsaved_s", "code"), [(True, 0.5, 0), (True, 1.5, 1), (False, 0.5, 1)])
def test_only_a_crash_excuses_unsaved_signal_and_only_a_second(folder, crashed, unsaved_s, code, capsys):
    cut_signal(folder, round(30_000 * unsaved_s))
    rewrite(folder, lambda message: [] if crashed and isinstance(message, Ended) else [message])
    assert main(["verify", str(folder)]) == code
    assert "was not saved" in capsys.readouterr().err


def test_new_rules_can_be_tried_on_an_old_recording(original, tmp_path):
    (tmp_path / "new.toml").write_text(NEW_RULES)
    assert (
        main(["analyze", str(original), "--config", str(tmp_path / "new.toml"), "--out", str(tmp_path)]) == 0
    )
    rows = (tmp_path / "decisions.csv").read_text().splitlines()[1:]
    assert [row.split(",")[2] for row in rows] == ["picture"] * 3


NEW_RULES = """
methods = ["live"]
[stimulation]
rules = [{ kind = "event", name = "picture", event = "PICTURE" }]
pulse = { current_ua = 1, phase_us = 100, contact_area_mm2 = 5, train_ms = 1 }
[stimulation.limits]
min_interval_ms = 100
max_in_window = 10
window_s = 10
max_total = 10
max_charge_nc = 1
max_charge_density_uc_cm2 = 1
"""
