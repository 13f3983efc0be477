import json

import numpy as np
import pytest
from neo.rawio import BlackrockRawIO, NeuralynxRawIO

from hardware_adapters.simulator.export import table_events, write_simulation
from hardware_adapters.simulator.scenario import simulated_patient
from hardware_adapters.simulator.settings import PatientSettings
from task_bridge.errors import InputError
from task_bridge.event_tables import read_events, write_events
from task_bridge.intervals import intervals_from
from task_bridge.paradigm import load_paradigm, shipped_paradigms
from task_bridge.tables import read_table


def outline(intervals):
    return [
        (i.kind, i.trial, i.status, round(i.start_s, 4), round(i.end_s, 4), i.condition) for i in intervals
    ]


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize("paradigm", shipped_paradigms())
def test_the_table_gives_the_intervals_with_or_without_the_paradigm(tmp_path, paradigm, named):
    patient = simulated_patient(PatientSettings(), paradigm, 4)
    assert {interval.status for interval in patient.intervals} == {"complete"}
    write_events(tmp_path / "events.csv", table_events(patient))
    events, task = read_events(tmp_path / "events.csv"), load_paradigm(paradigm)
    found = intervals_from(events, task if named else None, patient.duration_s)
    assert outline(found) == outline(patient.intervals)
    assert task.covariates(events) == task.covariates(patient.events)


def test_a_length_alone_is_filled_with_trials():
    patient = simulated_patient(PatientSettings(), "paired_associates", None, 300)
    assert patient.duration_s == 300
    assert 297 < patient.events[-1].time_s < 300
    assert len(simulated_patient(PatientSettings(), "paired_associates", 3, 300).intervals) == 3


@pytest.mark.parametrize(("format", "rate_hz"), [("nsx", 30_000), ("ncs", 32_000)])
def test_neo_reads_what_was_written(tmp_path, format, rate_hz):
    patient = simulated_patient(PatientSettings(channels=4, rate_hz=rate_hz), "paired_associates", None, 4)
    steps = []
    path = write_simulation(patient, tmp_path / "new", format, steps.append)
    assert steps[-1] == patient.samples
    reader = BlackrockRawIO(str(path)) if format == "nsx" else NeuralynxRawIO(str(path))
    reader.parse_header()
    np.testing.assert_array_equal(
        reader.get_analogsignal_chunk(stream_index=0), next(patient.blocks(10**6)).counts
    )

    truth = json.loads((tmp_path / "new/truth.json").read_text())
    spikes = read_table(tmp_path / "new/truth_spikes.csv", ("time_s", "unit"))
    assert truth["version"] == 1
    assert len(spikes) == sum(unit["spikes"] for unit in truth["units"]) > 0


def test_nothing_is_overwritten_or_left_half_written(tmp_path):
    (tmp_path / "events.csv").write_text("mine")
    with pytest.raises(InputError, match="overwritten"):
        write_simulation(simulated_patient(PatientSettings(), duration_s=1), tmp_path)
    with pytest.raises(InputError, match="NSx cannot hold"):
        write_simulation(simulated_patient(PatientSettings(rate_hz=32_000), duration_s=1), tmp_path / "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize("file_format", ["nsx", "ncs"])
def test_an_interrupted_simulation_leaves_nothing(tmp_path, file_format):
    def interrupt(sample):
        raise KeyboardInterrupt

    (tmp_path / "mine.txt").touch()
    patient = simulated_patient(PatientSettings(channels=1), duration_s=20)
    for folder in (tmp_path, tmp_path / "new/folder"):
        with pytest.raises(KeyboardInterrupt):
            write_simulation(patient, folder, file_format, interrupt)
    assert [path.name for path in tmp_path.iterdir()] == ["mine.txt"]
