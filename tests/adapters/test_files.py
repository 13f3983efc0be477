import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest

from hardware_adapters.blackrock.nsx_writer import write_nsx
from hardware_adapters.files import open_vendor_recording
from hardware_adapters.neuralynx.ncs_writer import write_ncs
from hardware_adapters.recording import Gap
from hardware_adapters.stream import AdapterError, Block, DeviceEvent
from tests.adapters.streams import gaps_in, info_of, noise, stream_of
from tests.blackrock.test_files import PTP_START, nsx

PEAK_GROWTH = """
import re, sys, pathlib
from hardware_adapters.files import open_vendor_recording
peak = lambda: int(re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1])
before = peak()
stream = open_vendor_recording(pathlib.Path(sys.argv[1])).streams[0]
samples = sum(len(block.counts) for block in stream.blocks(30000))
print(samples, (peak() - before) // 1024)
"""


def test_what_is_no_recording_is_named(tmp_path):
    (tmp_path / "a.nev").touch()
    (tmp_path / "a.txt").write_text("notes")
    for name, cause in [
        ("b", "no file or folder"),
        ("a.nev", "no signal"),
        ("a.txt", "not a recording"),
        ("", "no recording"),
    ]:
        with pytest.raises(AdapterError, match=cause):
            open_vendor_recording(tmp_path / name)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("kind", ["nsx", "ptp", "ncs"])
def test_memory_stays_far_below_the_size_of_the_files(tmp_path, kind):
    """Each is about 100 MB."""
    samples, path = 6_000_000, tmp_path / "a.ns6"
    blocks = (Block(first, np.zeros((100_000, 8), np.int16)) for first in range(0, samples, 100_000))
    if kind == "nsx":
        write_nsx(path, info_of(8), blocks)
    elif kind == "ncs":
        write_ncs(tmp_path, info_of(8), blocks)
    else:
        records = np.ones(samples, "u1,<u8,<u4,(2,)<i2")
        records["f1"] = PTP_START + np.arange(samples) * 100_000 // 3
        path.write_bytes(nsx([], (3, 0), 10**9) + records.tobytes())
    printed = subprocess.check_output([sys.executable, "-c", PEAK_GROWTH, tmp_path])
    for file in tmp_path.iterdir():
        file.unlink()
    read, growth_mb = map(int, printed.split())
    assert read == samples
    assert growth_mb < 40


@pytest.mark.parametrize("name", ["a.ns6", "a.nev", "ncs/LA1.ncs", "ncs/Events.nev"])
def test_fuzzed_files_open_or_are_refused(tmp_path, name):
    stream, events = stream_of(noise(4000, 2), gap=Gap(600, 50)), [DeviceEvent(n, n, "x") for n in range(9)]
    write_nsx(tmp_path / "a.ns6", stream.info, stream.blocks(999), events)
    write_ncs(tmp_path / "ncs", stream.info, stream.blocks(999), events)
    path, random, opened = tmp_path / name, np.random.default_rng(0), 0
    whole = np.frombuffer(path.read_bytes(), np.uint8)
    record_headers = 16384 + (1044 * np.arange(8)[:, None] + np.arange(20)).ravel()
    telling = np.concatenate([np.arange(480), record_headers[record_headers < len(whole)]])
    for _ in range(150):
        content = whole.copy()
        content[random.choice(telling, 6)] = random.integers(256, size=6)
        path.write_bytes(content[: random.choice([len(whole), random.integers(len(whole))])].tobytes())
        with suppress(AdapterError):
            for read in open_vendor_recording(path.parent).streams:
                blocks = list(read.blocks(4000))
                gaps_in(blocks)
                assert (sum(len(b.counts) for b in blocks), blocks[-1].stop_sample) == (
                    read.samples,
                    read.stop_sample,
                )
            opened += 1
    assert opened > 50
