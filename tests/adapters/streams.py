"""Made-up streams, and ways to compare what comes out with them."""

import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np

from hardware_adapters.emulation import emulate
from hardware_adapters.live.faults import Injected
from hardware_adapters.live.script import script
from hardware_adapters.recording import Gap, RecordedStream
from hardware_adapters.stream import Block, Channel, DeviceEvent, StreamInfo

PATIENCE_S = 60
COUNTERS = ("missing_packets", "repeated_packets", "reordered_packets", "corrupt_packets")


def noise(samples, channels, seed=0):
    return np.random.default_rng(seed).integers(-8000, 8000, (samples, channels), np.int16)


def info_of(channels, rate_hz=30000.0, scale=0.25):
    return StreamInfo(rate_hz, tuple(Channel(f"LA{n + 1}", scale) for n in range(channels)))


def stream_of(counts, rate_hz=30000.0, scale=0.25, gap=None):
    """Sample n is counts[n], apart from those in the gap."""
    spans = [(0, len(counts))]
    if gap:
        spans = [(0, gap.first_sample), (gap.first_sample + gap.samples, len(counts))]

    def blocks(size):
        for first, stop in spans:
            yield from (Block(at, counts[at : min(at + size, stop)]) for at in range(first, stop, size))

    samples = sum(stop - first for first, stop in spans)
    return RecordedStream(info_of(counts.shape[1], rate_hz, scale), 0, samples, (gap,) if gap else (), blocks)


def blocks_in(items):
    return [item for item in items if isinstance(item, Block)]


def events_in(items):
    return [item for item in items if isinstance(item, DeviceEvent)]


def joined(items):
    return np.concatenate([block.counts for block in blocks_in(items)])


def gaps_in(items):
    """Also checks that samples never go back."""
    gaps, stop = [], 0
    for block in blocks_in(items):
        assert block.first_sample >= stop
        if block.first_sample > stop:
            gaps.append(Gap(stop, block.first_sample - stop))
        stop = block.stop_sample
    return gaps


def assert_exact(items, counts, lost=0):
    for block in blocks_in(items):
        assert block.counts.flags.c_contiguous
        assert block.counts.dtype == np.int16
        assert np.array_equal(block.counts, counts[block.first_sample : block.stop_sample])
    assert sum(gap.samples for gap in gaps_in(items)) == lost
    assert blocks_in(items)[-1].stop_sample == len(counts)


def counters(health):
    return {name: getattr(health, name) for name in COUNTERS}


def play_into(decoder, encoder, stream, faults, events=(), start_s=100.0):
    """Without sockets. Gives what came out, and the faults that went in."""
    items, injected = [], Injected()
    for chunk in script(encoder, stream, events, faults, stream.stop_sample):
        for burst in chunk:
            now_s = start_s + burst.stop_sample / stream.info.rate_hz
            items += decoder.feed(burst.datagrams, now_s)
            injected.add(burst.injected)
    return items + decoder.feed([], now_s + 0.5), injected


@contextmanager
def emulator(vendor, stream, events=(), **options):
    """Gives the URL, and the future of what was injected."""
    url, stop = Future(), threading.Event()
    options = {"port": 0, "client_port": 0} | options
    with ThreadPoolExecutor(1) as pool:
        done = pool.submit(emulate, vendor, stream, events, stop=stop, on_ready=url.set_result, **options)
        done.add_done_callback(lambda _: url.done() or url.set_exception(done.exception()))
        try:
            yield url.result(PATIENCE_S), done
        finally:
            stop.set()


def read_until(source, enough):
    items, deadline_s = [], time.monotonic() + PATIENCE_S
    while not enough(items):
        assert time.monotonic() < deadline_s, source.health
        items += source.read(0.05)
    return items


def reaches(sample):
    return lambda items: any(block.stop_sample >= sample for block in blocks_in(items[-50:]))
