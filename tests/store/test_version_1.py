"""What a release stored must open in every later one. Never make the files of version_1 again."""

from pathlib import Path

import numpy as np

from hardware_adapters.recording import Gap
from hardware_adapters.stream import Channel, DeviceEvent, StreamInfo
from rtservice.cli import main
from rtservice.config import Config
from rtservice.loop.records import journalled
from rtservice.sorting.sorter import Sorter
from rtservice.store.recordings import open_recording

FOLDER = Path(__file__).with_name("version_1")
MESSAGES = """Arm Blank Decision Delivery Disarm DoseUsed Echo Ended Event Fault GateChange Interval Lost Note
PhaseModel SequenceModel Started Synced WireModel"""


def test_the_signal_opens_whole():
    recording = open_recording(FOLDER)
    assert recording.streams[0].gaps == (Gap(1000, 100),)
    assert sum(np.abs(block.counts).sum() for block in recording.streams[0].blocks(999)) == 1_927_115
    assert recording.events == (DeviceEvent(3, 1), DeviceEvent(4, text="a comment"))


def test_every_message_of_the_journal_is_read():
    damage = []
    messages = [message for _, message in journalled(FOLDER, (object,), damage)]
    assert (len(messages), damage) == (72, [])
    assert sorted({type(message).__name__ for message in messages}) == MESSAGES.split()


def test_it_verifies_and_is_analyzed_with_its_task(tmp_path):
    assert main(["verify", str(FOLDER)]) == 0
    assert main(["analyze", str(FOLDER), "--out", str(tmp_path)]) == 0
    assert (tmp_path / "intervals.csv").read_text().count("complete") == 5
    assert len((tmp_path / "decisions.csv").read_text().splitlines()) == 1 + 12


def test_its_templates_load(tmp_path):
    info = StreamInfo(30_000.0, tuple(Channel(f"LAH{wire}", 0.25) for wire in range(1, 5)))
    sorter = Sorter(info, Config().spikes, Config().sorting, tmp_path)
    sorter.load_templates((FOLDER / "units.templates").read_bytes())
    assert [unit.name for unit in sorter.units() if unit.number] == ["LAH2-1", "LAH2-2", "LAH4-1", "LAH4-2"]
