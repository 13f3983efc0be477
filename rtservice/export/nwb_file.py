"""Puts the parts of an NWB file together. The signal is read only as the file is written."""

from collections.abc import Callable
from importlib.metadata import version
from uuid import uuid4

from pynwb import NWBFile
from pynwb.file import Subject

from rtservice.analyst.results import Results
from rtservice.export.details import Details
from rtservice.export.signal import add_signal
from rtservice.export.stimulation import add_stimulation
from rtservice.export.task import add_task
from rtservice.export.units import add_units
from rtservice.offline.inputs import Inputs
from rtservice.terminal import plain

_ANALYSIS = {"spikes", "sorting"}


def nwb_file(inputs: Inputs, results: Results, details: Details, progress: Callable[[int], None]) -> NWBFile:
    notes = ["Written by research software, not a medical device.", *results.warnings]
    if unknown := details.unknown():
        notes.append(f"Not known, and so absent or a placeholder: {', '.join(unknown)}.")
    paradigm = inputs.schedule.paradigm
    nwb = NWBFile(
        session_description=plain(
            f"{results.name}, with the task {paradigm.name}" if paradigm else results.name
        ),
        identifier=str(uuid4()),
        session_start_time=details.start,
        notes="\n".join(map(plain, notes)),
        data_collection=f"Settings of the analysis: {results.config.model_dump_json(include=_ANALYSIS)}",
        was_generated_by=[["rtservice", version("rtservice")]],
        subject=Subject(
            subject_id=plain(details.subject), age=details.age, sex=details.sex, species=details.species
        ),
    )
    add_signal(nwb, inputs, progress)
    add_units(nwb, results, inputs.recording.streams[0])
    add_task(nwb, results, inputs.recording)
    add_stimulation(nwb, results, inputs.recording)
    return nwb
