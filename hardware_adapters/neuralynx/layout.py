"""The records that Neuralynx's files and NetCom share."""

import re

import numpy as np

TICKS_PER_S = 1_000_000
HEADER_BYTES = 16384
RECORD_SAMPLES = 512
NCS_RECORD = np.dtype(
    [
        ("time", "<i8"),
        ("channel", "<u4"),
        ("rate", "<u4"),
        ("valid", "<u4"),
        ("counts", "<i2", RECORD_SAMPLES),
    ]
)
NEV_RECORD = np.dtype(
    [("start", "V6"), ("time", "<i8"), ("id", "<i2"), ("level", "<u2"), ("extra", "V38"), ("text", "S128")]
)
TTL_TEXT = re.compile(r"^$|^TTL Input|Input Port TTL|TTL Value:")


def level_and_text(level: int, text: str) -> tuple[int | None, str]:
    """Event ids differ between versions, so only the text tells a TTL input from a comment."""
    return (level, "") if TTL_TEXT.search(text) else (None, text)
