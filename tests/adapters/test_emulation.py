import socket
import threading
import time

import numpy as np
import pytest

from hardware_adapters.emulation import emulate
from hardware_adapters.live import receiver
from hardware_adapters.live.faults import Faults
from hardware_adapters.live.sender import free_udp_port
from hardware_adapters.sources import source_from_url
from hardware_adapters.stream import AdapterError, DeviceEvent
from tests.adapters import streams
from tests.adapters.streams import PATIENCE_S, emulator, noise, reaches, read_until, stream_of

pytestmark = pytest.mark.confined
SILENT_URLS = ["blackrock://127.0.0.1?listen_port={}", "neuralynx-udp://127.0.0.1:{}"]


@pytest.mark.parametrize(
    ("vendor", "protocol", "rate_hz"),
    [("blackrock", "3.11", 30000), ("blackrock", "gemini", 30000), ("neuralynx", "4.1", 32000)],
)
def test_samples_events_and_faults_cross_real_sockets(vendor, protocol, rate_hz):
    counts, events = noise(12000, 9), [DeviceEvent(700, 5), DeviceEvent(9000, 0)]
    stream, faults = stream_of(counts, rate_hz, -0.0305), Faults(0.02, 0.02, 0.02, 0.02, seed=1)
    with emulator(vendor, stream, events, protocol=protocol, faults=faults) as (url, done):
        source, started_s = source_from_url(url), time.perf_counter()
        info = source.open(PATIENCE_S)
        items = read_until(source, reaches(len(counts)))
        source.close()
        injected = done.result(PATIENCE_S)
    assert (info.rate_hz, info.names) == (rate_hz, stream.info.names)
    assert np.allclose(info.microvolts_per_count, -0.0305)
    streams.assert_exact(items, counts, injected.missing_packets + injected.corrupt_packets)
    assert streams.counters(source.health) == streams.counters(injected)
    assert min(streams.counters(injected).values()) > 0
    assert injected.samples == len(counts)
    assert streams.events_in(items) == events
    assert started_s + len(counts) / rate_hz < streams.blocks_in(items)[-1].arrival_s + 0.01
    assert streams.blocks_in(items)[-1].arrival_s < time.perf_counter()


def test_a_block_that_waited_in_the_buffer_keeps_its_true_arrival():
    with emulator("blackrock", stream_of(noise(30000, 2)), duration_s=0.1) as (url, done):
        source = source_from_url(url)
        source.open(PATIENCE_S)
        assert done.result(PATIENCE_S).samples == 3000
        sent_s = time.perf_counter()
        items = read_until(source, reaches(3000))
        source.close()
    assert streams.blocks_in(items)[-1].arrival_s < sent_s


def test_a_device_that_stops_is_reported_and_picked_up_again():
    counts, ports = noise(3000, 2), {"port": free_udp_port(), "client_port": free_udp_port()}
    with emulator("blackrock", stream_of(noise(9000, 2)), **ports) as (url, _):
        source = source_from_url(url)
        source.open(PATIENCE_S)
        before = read_until(source, reaches(9000))
    read_until(source, lambda _: any("No samples" in text for text in source.health.warnings))
    with emulator("blackrock", stream_of(counts), **ports):
        after = read_until(source, lambda items: sum(len(b.counts) for b in items) == len(counts))
    source.close()
    (gap,) = streams.gaps_in(before + after)
    assert gap.samples > 30000
    assert np.array_equal(streams.joined(after), counts)
    assert source.health.clock_resets == 1
    assert not any("No samples" in text for text in source.health.warnings)


@pytest.mark.parametrize("url", SILENT_URLS)
def test_silence_names_a_cause_and_frees_the_port(url):
    source = source_from_url(url.format(free_udp_port()))
    for _ in range(2):
        with pytest.raises(AdapterError, match=r"No samples on 127.0.0.1:\d+. Nothing arrives"):
            source.open(0.01)


@pytest.mark.parametrize("url", SILENT_URLS)
def test_a_port_in_use_is_named(url):
    with socket.socket(type=socket.SOCK_DGRAM) as other:
        other.bind(("127.0.0.1", 0))
        with pytest.raises(AdapterError, match="another program has the port"):
            source_from_url(url.format(other.getsockname()[1])).open(1)


def test_other_senders_are_dropped_and_named():
    port = free_udp_port()
    listener = receiver.Receiver("127.0.0.1", port, sender="127.0.0.2")
    with socket.socket(type=socket.SOCK_DGRAM) as other:
        other.sendto(b"hello", ("127.0.0.1", port))
    assert listener.receive(PATIENCE_S)[0] == []
    assert listener.stranger == "127.0.0.1"
    listener.close()


def test_a_small_receive_buffer_is_read_back_with_its_cure(monkeypatch):
    monkeypatch.setattr(receiver, "WANTED_BUFFER_BYTES", 100 * 1024)
    listener = receiver.Receiver("127.0.0.1", free_udp_port(), None)
    listener.close()
    (warning,) = listener.buffer_warnings(bytes_per_s=10_240_000)
    assert "100 KiB holds only 10 ms" in warning
    assert "net.core.rmem_max" in warning
    assert not listener.buffer_warnings(bytes_per_s=100_000)


@pytest.mark.parametrize("vendor", ["blackrock", "neuralynx"])
def test_an_emulator_with_no_client_can_be_stopped(vendor):
    stop = threading.Event()
    played = emulate(
        vendor, stream_of(noise(99, 1)), port=0, client_port=0, stop=stop, on_ready=lambda _: stop.set()
    )
    assert played.samples == 0


def test_what_cannot_be_emulated_is_refused():
    with pytest.raises(AdapterError, match="Did you mean 'blackrock'"):
        emulate("blackrok", stream_of(noise(9, 1)))
    with pytest.raises(AdapterError, match="not at 32000 Hz"):
        emulate("blackrock", stream_of(noise(9, 1), 32000))
    with pytest.raises(AdapterError, match="at most 1"):
        Faults(drop=0.6, repeat=0.6)
