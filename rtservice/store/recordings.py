"""Opens any recording: a vendor's or one of ours."""

from pathlib import Path

from hardware_adapters.files import open_vendor_recording
from hardware_adapters.recording import Recording
from rtservice.store.signal_file import DESCRIPTION_FILE, SIGNAL_FILE, is_ours, open_ours

RESULTS_FOLDER, MONTAGE_FILE, TEMPLATES_FILE = "results", "montage.csv", "units.templates"


def open_recording(path: Path) -> Recording:
    folder = path.parent if path.name in (DESCRIPTION_FILE, SIGNAL_FILE) else path
    return open_ours(folder) if is_ours(folder) else open_vendor_recording(path)
