"""Builds a stand-in for the NetCom library, and plays the server behind it."""

import ctypes
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest


class FakeNetCom:
    """Each folder gets a library of its own, and so a fresh server."""

    def __init__(self, folder, *flags):
        if not shutil.which("cc"):
            pytest.skip("needs a C compiler")
        self.path = str(folder / "MatlabNetComClient3_x64.so")
        source = Path(__file__).with_suffix(".c")
        subprocess.run(["cc", "-shared", "-fPIC", *flags, "-o", self.path, source], check=True)
        self.library = ctypes.CDLL(self.path)
        self.library.FakeCommands.restype = ctypes.c_char_p

    def record(self, entity, time_us, counts, valid=None):
        padded = np.full(512, 12345, np.int16)
        padded[: len(counts)] = counts
        valid = len(counts) if valid is None else valid
        self.library.FakeQueue(entity.encode(), ctypes.c_int64(time_us), valid, padded.tobytes(), b"")

    def event(self, time_us, level, text):
        self.library.FakeQueue(b"Events", ctypes.c_int64(time_us), level, None, text.encode())

    @property
    def commands(self):
        return self.library.FakeCommands().decode().splitlines()
