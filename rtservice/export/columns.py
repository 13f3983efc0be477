"""Columns of NWB tables, built whole: adding row by row is slow, and makes a Python object of each value."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from hdmf.common import VectorData, VectorIndex
from pynwb.epoch import TimeIntervals

from rtservice.terminal import plain


def column(name: str, description: str, values: Sequence[Any] | np.ndarray) -> VectorData:
    """None becomes NaN, and letters that HDF5 cannot hold are spelled out."""
    if len(values) and isinstance(values[0], str):
        return VectorData(name=name, description=description, data=[plain(value) for value in values])
    numbers = np.asarray(values)
    data = numbers.astype(float) if numbers.dtype == object else numbers
    return VectorData(name=name, description=description, data=data)


def ragged(name: str, description: str, rows: Sequence[np.ndarray]) -> list[VectorData]:
    values = column(name, description, np.concatenate(rows))
    ends = np.cumsum([len(row) for row in rows], dtype=np.uint64)
    return [values, VectorIndex(name=f"{name}_index", data=ends, target=values)]


def time_table(
    name: str, description: str, spans_s: Sequence[tuple[float, float]], *columns: VectorData
) -> TimeIntervals:
    starts_s, stops_s = np.array(spans_s, float).T
    times = [column("start_time", "In seconds.", starts_s), column("stop_time", "In seconds.", stops_s)]
    return TimeIntervals(name=name, description=description, columns=[*times, *columns])
