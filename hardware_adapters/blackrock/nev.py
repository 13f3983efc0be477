"""Digital events, comments and scales from a Blackrock .nev file."""

from pathlib import Path

import numpy as np

from hardware_adapters.blackrock import layout
from hardware_adapters.file_reading.mapped import head, window, windows
from hardware_adapters.file_reading.tracks import TimedEvent
from hardware_adapters.stream import AdapterError

OVERFLOWED_NANOVOLTS = {21516: 152592.547}
"""Old systems wrote the analog inputs' scale into 16 bits, where it does not fit."""


class NevFile:
    def __init__(self, path: Path) -> None:
        self._path = path
        start, self._size = head(path, layout.NEV_HEADER.itemsize)
        if len(start) < layout.NEV_HEADER.itemsize or start[:8] not in (b"NEURALEV", b"BREVENTS"):
            raise AdapterError(f"{path.name} does not start with a Blackrock NEV header.")
        header = np.frombuffer(start, layout.NEV_HEADER)[0]
        self._header_bytes, self._ticks_per_s = int(header["header_bytes"]), int(header["ticks_per_s"])
        record_bytes = int(header["record_bytes"])
        if not (len(start) <= self._header_bytes <= self._size and 16 <= record_bytes <= 4096):
            raise AdapterError(f"The header of {path.name} is damaged or cut off.")
        if not self._ticks_per_s:
            raise AdapterError(f"The header of {path.name} gives no clock rate.")
        self._record = layout.nev_record("<u8" if header["version"][0] >= 3 else "<u4", record_bytes)

    def microvolts_per_count(self) -> dict[int, float]:
        """By electrode id."""
        offset, entry = layout.NEV_HEADER.itemsize, layout.NEV_EXTENSION
        entries = window(self._path, entry, offset, (self._header_bytes - offset) // entry.itemsize)
        scales = entries[entries["magic"] == b"NEUEVWAV"][["id", "nanovolts"]].tolist()
        return {id_: OVERFLOWED_NANOVOLTS.get(nv, nv) / 1000 for id_, nv in scales if nv}

    def events(self, warnings: list[str]) -> list[TimedEvent]:
        count, extra = divmod(self._size - self._header_bytes, self._record.itemsize)
        if extra:
            warnings.append(f"{self._path.name} is cut off; its last, partial event was left out.")
        events = []
        for _, records in windows(self._path, self._record, self._header_bytes, count):
            port = records["reason"] & (layout.NEV_PARALLEL_PORT | layout.NEV_SERIAL_PORT)
            digital = (records["id"] == layout.NEV_DIGITAL) & (port == layout.NEV_PARALLEL_PORT)
            events += [self._event(r) for r in records[digital | (records["id"] == layout.NEV_COMMENT)]]
        return events

    def _event(self, record: np.void) -> TimedEvent:
        time_ns = int(record["time"]) * 10**9 // self._ticks_per_s
        if record["id"] == layout.NEV_DIGITAL:
            return TimedEvent(time_ns, int(record["level"]))
        return TimedEvent(time_ns, text=layout.comment_text(record["text"].tobytes(), record["reason"]))
