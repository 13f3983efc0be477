"""Small inputs with a known answer, and readers of what is written."""

import csv
from functools import cache
from html.parser import HTMLParser

import numpy as np

from hardware_adapters.simulator.scenario import simulated_patient
from hardware_adapters.simulator.settings import PatientSettings
from hardware_adapters.stream import Block, DeviceEvent
from rtservice.config import Config
from rtservice.demo import CLOSED_LOOP
from rtservice.loop.records import Delivery, Echo, LoopJournal, Note, Started, Synced
from rtservice.montage import montage_for
from rtservice.stimulation.messages import Blank, Decision, GateChange
from rtservice.store.signal_file import SignalWriter, describe
from task_bridge.events import Event
from task_bridge.tables import write_table
from tests.methods.sessions import spikes, trials

RATE_HZ = 30_000
GAP = (12 * RATE_HZ, 12 * RATE_HZ + 4500)
NOTE = "<script>alert(1)</script> costs $5 or $\\oops{"


def read_csv(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def write_spike_tables(folder, fields, seed=0, kind="delay", channels=None):
    """`fields` tells, by unit, where its field peaks, or None."""
    rng = np.random.default_rng(seed)
    intervals = trials(rng, 16, 4.0, kind)
    rows = [
        (round(time_s, 5), unit, (channels or {}).get(unit, ""))
        for unit, peak in fields.items()
        for time_s in spikes(rng, intervals, 2.0, peak and (peak, 0.06, 25)).tolist()
    ]
    folder.mkdir(parents=True, exist_ok=True)
    write_table(folder / "spikes.csv", ("time_s", "unit", "channel"), rows)
    events = [(interval.start_s, 4.0, kind) for interval in intervals]
    write_table(folder / "events.csv", ("onset", "duration", "trial_type"), events)
    return folder / "spikes.csv", folder / "events.csv"


@cache
def _signal():
    patient = simulated_patient(PatientSettings(seed=0, channels=4), duration_s=40)
    return patient.info, np.concatenate([block.counts for block in patient.blocks(RATE_HZ)])


def write_closed_loop_recording(folder):
    """One of our own, with a gap, and a trigger of each outcome. Returns its counts, the lost ones too."""
    info, counts = _signal()
    folder.mkdir()
    describe(folder, info, "P07")
    writer = SignalWriter(folder, info)
    for item in (Block(0, counts[: GAP[0]]), DeviceEvent(900, 5), Block(GAP[1], counts[GAP[1] :])):
        writer.write(item)
    writer.close()

    config, journal = Config(subject="P07", stimulation=CLOSED_LOOP), LoopJournal(folder)
    started = Started(config.model_dump(mode="json"), None, info, montage_for(info.names, None), "0")
    journal.write(0, [started, Synced("pulses", 0.25), GateChange(0, True, "Dr <i>Who</i>", "")])
    for start_s in (2.0, 14.0, 26.0, 38.0):
        journal.write(0, [Event(start_s, "delay", 8.0, {"condition": "é"})])
    for time_s in (1, 2, 3):
        journal.write(0, [Event(time_s, "position", None, {"x": time_s, "y": -time_s})])
    aim = {"channel": 0.0, "theta_hz": 4.0, "target_rad": 0.0}
    # The last pulse has no delivery, as after a crash.
    fates = {
        4: ("pulse", ""),
        6: ("sham", ""),
        8: ("sham", "late"),
        16: ("refused", None),
        20: ("pulse", None),
    }
    for second, (outcome, dropped) in fates.items():
        sample, reason = second * RATE_HZ, "discharge" if outcome == "refused" else ""
        journal.write(sample, [Decision(sample, sample + 300, "theta", aim, outcome, reason, "delay", 1)])
        if dropped is not None:
            journal.write(sample, [Delivery(sample, "theta", outcome == "sham", dropped, second / 4, 11.0)])
    journal.write(4 * RATE_HZ, [Blank(4 * RATE_HZ + 300, 4 * RATE_HZ + 2700), Echo(1.75), Note(NOTE)])
    journal.close()
    return counts


class Page(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.tags, self.rows, self.text = [], [], ""
        self._in_cell = False
        self.feed((folder / "report.html").read_text(encoding="utf-8"))

    @property
    def pictures(self):
        return [attributes["alt"] for name, attributes in self.tags if name == "img"]

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        if tag == "tr":
            self.rows.append([])
        elif tag == "td":
            self.rows[-1].append("")
            self._in_cell = True

    def handle_endtag(self, tag):
        self._in_cell &= tag != "td"

    def handle_data(self, data):
        self.text += data
        if self._in_cell:
            self.rows[-1][-1] += data
