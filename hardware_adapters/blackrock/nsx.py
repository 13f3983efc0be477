"""Opens Blackrock NSx files, versions 2.1 to 3.0 and PTP, with the NEV beside them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hardware_adapters.blackrock import layout
from hardware_adapters.blackrock.nev import NevFile
from hardware_adapters.blackrock.nsx_data import NsxData
from hardware_adapters.file_reading.assembly import assemble
from hardware_adapters.file_reading.mapped import head
from hardware_adapters.file_reading.tracks import TimedEvent, Track
from hardware_adapters.names import listed, text_of, unique_names
from hardware_adapters.recording import Recording
from hardware_adapters.stream import AdapterError, Channel

MOST_CHANNELS = 4096
TIME_TYPES = {b"NEURALCD": "<u4", b"BRSMPGRP": "<u8"}
MAGICS = (b"NEURALSG", *TIME_TYPES)

Labelled = list[tuple[str, float | None]]


def open_nsx(path: Path, files: Sequence[Path]) -> Recording:
    """`files` are the rates of one recording, such as a.ns2 and a.ns6."""
    warnings: list[str] = []
    events, scales = _read_nev(files[0], warnings)
    opened, errors = [], []
    for file in sorted(files, reverse=True):  # raw .ns6 before filtered .ns5
        try:
            opened.append(_open(file, scales, warnings))
        except AdapterError as error:
            errors.append(error)
    if not opened:
        raise errors[0]
    warnings += [f"{error} It was left out." for error in errors]
    return assemble(path, f"Blackrock NSx {opened[0][0]}", [[track] for _, track in opened], events, warnings)


def _read_nev(nsx: Path, warnings: list[str]) -> tuple[list[TimedEvent], dict[int, float]]:
    for path in filter(Path.exists, (nsx.with_suffix(".nev"), nsx.with_suffix(".NEV"))):
        try:
            nev = NevFile(path)
            return nev.events(warnings), nev.microvolts_per_count()
        except AdapterError as error:
            warnings.append(f"{error} The signal was read without its events.")
    return [], {}


def _open(path: Path, nev_scales: dict[int, float], warnings: list[str]) -> tuple[str, Track]:
    start, size = head(path, layout.NSX_HEADER.itemsize + MOST_CHANNELS * layout.NSX_CHANNEL.itemsize)
    if start[:8] not in MAGICS:
        raise AdapterError(f"{path.name} {'does not start with an NSx header' if size else 'is empty'}.")
    try:
        if start[:8] in TIME_TYPES:
            version, labelled, data = _header(path, start, size)
        else:
            version, labelled, data = _header_21(path, start, size, nev_scales)
    except ValueError as error:
        raise AdapterError(f"The header of {path.name} is cut off or damaged.") from error
    if not (data.channels and data.period_ns and data.ticks_per_s):
        raise AdapterError(f"The header of {path.name} is damaged: it gives no channels or no rate.")
    runs = data.runs(warnings)
    if not runs:
        raise AdapterError(f"{path.name} holds no samples.")
    names = unique_names([name for name, _ in labelled], warnings)
    if unscaled := [name for name, scale in labelled if scale is None]:
        warnings.append(
            f"No scale is on record for {listed(unscaled)}; the usual 0.25 µV a count is assumed."
        )
    scales = [scale or layout.USUAL_MICROVOLTS_PER_COUNT for _, scale in labelled]
    rate_hz = round(1e9 / data.period_ns, 9)
    return version, Track(
        path.name, tuple(map(Channel, names, scales)), rate_hz, 1e9 / data.ticks_per_s, (*runs,)
    )


def _period_ns(header: np.void) -> float:
    return int(header["period"]) * 1e9 / layout.TICKS_PER_S


def _header(path: Path, start: bytes, size: int) -> tuple[str, Labelled, NsxData]:
    header = np.frombuffer(start, layout.NSX_HEADER, 1)[0]
    entries = np.frombuffer(start, layout.NSX_CHANNEL, int(header["channels"]), header.itemsize)
    labelled = [
        (
            text_of(entry["label"]) or f"chan{entry['id']}",
            layout.microvolts_per_count(entry["digital"].tolist(), entry["analog"].tolist(), entry["unit"]),
        )
        for entry in entries
    ]
    offset, ticks_per_s = header.itemsize + entries.nbytes, int(header["ticks_per_s"])
    block_header = layout.nsx_block_header(TIME_TYPES[start[:8]])
    data = NsxData(path, size, offset, len(entries), _period_ns(header), ticks_per_s, block_header)
    version = "{}.{}".format(*header["version"]) + (" PTP" if ticks_per_s == layout.PTP_TICKS_PER_S else "")
    return version, labelled, data


def _header_21(
    path: Path, start: bytes, size: int, scales: dict[int, float]
) -> tuple[str, Labelled, NsxData]:
    header = np.frombuffer(start, layout.NSX_21_HEADER, 1)[0]
    ids = np.frombuffer(start, "<u4", int(header["channels"]), header.itemsize)
    labelled = [(f"chan{id_}" if id_ <= 128 else f"ainp{id_ - 128}", scales.get(id_)) for id_ in ids.tolist()]
    return "2.1", labelled, NsxData(path, size, header.itemsize + ids.nbytes, len(ids), _period_ns(header))
