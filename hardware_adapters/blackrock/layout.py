"""What Blackrock's files and packets have in common, and the layout of the files."""

from fractions import Fraction
from math import isclose

import numpy as np

from hardware_adapters.names import text_of
from hardware_adapters.stream import AdapterError

TICKS_PER_S = 30_000
PTP_TICKS_PER_S = 1_000_000_000
USUAL_MICROVOLTS_PER_COUNT = 0.25
MICROVOLTS_PER_UNIT = {"uv": 1.0, "µv": 1.0, "mv": 1e3, "v": 1e6, "nv": 1e-3}

NSX_21_HEADER = np.dtype([("magic", "S8"), ("label", "S16"), ("period", "<u4"), ("channels", "<u4")])
NSX_HEADER = np.dtype(
    [
        ("magic", "S8"),
        ("version", "u1", 2),
        ("header_bytes", "<u4"),
        ("label", "S16"),
        ("comment", "S256"),
        ("period", "<u4"),
        ("ticks_per_s", "<u4"),
        ("date", "<u2", 8),
        ("channels", "<u4"),
    ]
)
NSX_CHANNEL = np.dtype(
    [
        ("magic", "S2"),
        ("id", "<u2"),
        ("label", "S16"),
        ("bank", "u1"),
        ("pin", "u1"),
        ("digital", "<i2", 2),
        ("analog", "<i2", 2),
        ("unit", "S16"),
        ("filters", "V20"),
    ]
)
NEV_HEADER = np.dtype(
    [
        ("magic", "S8"),
        ("version", "u1", 2),
        ("flags", "<u2"),
        ("header_bytes", "<u4"),
        ("record_bytes", "<u4"),
        ("ticks_per_s", "<u4"),
        ("waveform_hz", "<u4"),
        ("date", "<u2", 8),
        ("application", "S32"),
        ("comment", "S256"),
        ("extensions", "<u4"),
    ]
)
NEV_EXTENSION = np.dtype(
    [("magic", "S8"), ("id", "<u2"), ("bank", "u1"), ("pin", "u1"), ("nanovolts", "<u2"), ("rest", "V18")]
)
NEV_DIGITAL, NEV_COMMENT = 0, 0xFFFF
NEV_PARALLEL_PORT, NEV_SERIAL_PORT = 0x01, 0x80


def nsx_block_header(time: str) -> np.dtype:
    return np.dtype([("flag", "u1"), ("time", time), ("samples", "<u4")])


def nev_record(time: str, record_bytes: int) -> np.dtype:
    """In a comment, `reason` is the character set, and `level` is no part of the text."""
    start = [("time", time), ("id", "<u2"), ("reason", "u1"), ("flag", "u1"), ("level", "<u2"), ("_", "V2")]
    return np.dtype([*start, ("text", "u1", record_bytes - np.dtype(start).itemsize)])


def microvolts_per_count(digital: tuple[int, int], analog: tuple[int, int], unit: bytes) -> float | None:
    """None where the ranges or the unit make no sense."""
    factor = MICROVOLTS_PER_UNIT.get(text_of(unit).lower())
    if factor is None or digital[0] == digital[1] or analog[0] == analog[1]:
        return None
    return factor * (analog[1] - analog[0]) / (digital[1] - digital[0])


def ranges_for(scale_uv: float) -> tuple[int, int, bytes]:
    """The digital and analog maxima, both 16-bit, and the unit that express a scale."""
    for unit, factor in ((b"uV", 1), (b"mV", 1000)):
        ratio = Fraction(scale_uv / factor).limit_denominator(
            int(32767 / max(1, abs(scale_uv / factor))) or 1
        )
        times = 32767 // max(abs(ratio.numerator), ratio.denominator)
        if ratio and times and isclose(ratio * factor, scale_uv, rel_tol=1e-4):
            return ratio.denominator * times, ratio.numerator * times, unit
    raise AdapterError(f"Blackrock's formats cannot hold a scale of {scale_uv:g} µV a count.")


def period_of(rate_hz: float) -> int:
    """Ticks of the 30 kHz clock from one sample to the next."""
    period = round(TICKS_PER_S / rate_hz)
    if not isclose(period * rate_hz, TICKS_PER_S, rel_tol=1e-9):
        raise AdapterError(
            f"NSx cannot hold {rate_hz:g} Hz, only 30000 Hz divided by a whole number: use NCS, or 30000 Hz."
        )
    return period


def comment_text(field: bytes, charset: int) -> str:
    return field.decode("utf-16-le", "replace").split("\0")[0].strip() if charset == 1 else text_of(field)
