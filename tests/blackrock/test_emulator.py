import queue
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from hardware_adapters.blackrock.digital_out import BlackrockDigitalOut
from hardware_adapters.blackrock.source import BlackrockSource
from hardware_adapters.live.sender import free_udp_port
from hardware_adapters.stream import AdapterError
from tests.adapters.streams import PATIENCE_S, assert_exact, emulator, noise, reaches, read_until, stream_of

pytestmark = pytest.mark.confined


@pytest.mark.parametrize("protocol", ["3.11", "4.1"])
def test_pycbsdk_receives_exact_samples(protocol, tmp_path):
    counts, port, client_port = noise(3000, 33), free_udp_port(), free_udp_port()
    with emulator("blackrock", stream_of(counts), protocol=protocol, port=port, client_port=client_port):
        client = Path(__file__).with_name("pycbsdk_client.py")
        arguments = [client, protocol, port, client_port, len(counts), tmp_path / "got.npz"]
        subprocess.run([sys.executable, *map(str, arguments)], check=True, timeout=2 * PATIENCE_S)
    got = np.load(tmp_path / "got.npz")
    assert np.array_equal(got["counts"], counts)
    assert (np.diff(got["times"]) == 1).all()
    assert (got["run_level"], len(got["labels"]), got["labels"][32]) == (50, 284, "LA33")


@pytest.mark.parametrize("protocol", ["3.11", "4.0", "4.1"])
def test_a_digital_output_works_beside_the_source(protocol):
    counts, levels = noise(3000, 4), queue.Queue()
    with emulator("blackrock", stream_of(counts), protocol=protocol, on_level=levels.put) as (url, done):
        output = BlackrockDigitalOut(f"{url.split('?')[0]}?channel=281&protocol={protocol}")
        source = BlackrockSource(url)
        output.open()
        output.set_level(True)
        source.open(PATIENCE_S)
        output.close()
        assert_exact(read_until(source, reaches(len(counts))), counts)
        source.close()
        done.result(PATIENCE_S)
    assert [(level.channel, level.high) for level in list(levels.queue)[:2]] == [(281, False), (281, True)]


def test_closing_an_output_lowers_the_line():
    levels = queue.Queue()
    with emulator("blackrock", stream_of(noise(9, 1)), on_level=levels.put) as (url, _):
        output = BlackrockDigitalOut(f"{url.split('?')[0]}?channel=282&protocol=4.1")
        output.open()
        output.set_level(True)
        output.close()
        assert [levels.get(timeout=PATIENCE_S).high for _ in range(3)] == [False, True, False]


def test_an_output_is_never_guessed_and_an_absent_amplifier_is_reported():
    with pytest.raises(AdapterError, match="never guessed"):
        BlackrockDigitalOut("blackrock://127.0.0.1?channel=281")
    output = BlackrockDigitalOut(f"blackrock://127.0.0.1:{free_udp_port()}?channel=281&protocol=4.1")
    with pytest.raises(AdapterError, match="Cannot reach"):  # noqa: PT012
        output.open()
        while True:  # on a loaded machine the refusal can come a moment late
            output.set_level(False)
    output.close()
    with pytest.raises(AdapterError, match="not open"):
        output.set_level(True)
