"""Files are mapped a window at a time, so that resident memory does not grow with their length."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hardware_adapters.stream import AdapterError

WINDOW_BYTES = 1 << 22


def window(path: Path, dtype: np.dtype, offset: int, count: int) -> np.ndarray:
    """The map lasts as long as any view of it: copy what is to be kept."""
    try:
        return np.asarray(np.memmap(path, dtype, "r", offset, (count,)))
    except OSError as error:
        raise AdapterError(f"Cannot read {path}: {error.strerror}.") from error
    except ValueError as error:
        raise AdapterError(f"Cannot read {path}: it has become shorter since it was opened.") from error


def windows(path: Path, dtype: np.dtype, offset: int, count: int) -> Iterator[tuple[int, np.ndarray]]:
    """Consecutive windows of records, each with the index of its first."""
    step = max(1, WINDOW_BYTES // dtype.itemsize)
    for first in range(0, count, step):
        yield first, window(path, dtype, offset + first * dtype.itemsize, min(step, count - first))


def head(path: Path, size: int) -> tuple[bytes, int]:
    """Up to `size` bytes from the start of a file, and the file's length."""
    try:
        length = path.stat().st_size
        with path.open("rb") as file:
            return file.read(min(size, length)), length
    except OSError as error:
        raise AdapterError(f"Cannot read {path}: {error.strerror}.") from error
