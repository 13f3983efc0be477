"""Each emulator feeds its source 256 channels on loopback. Usage: adapters.py [SECONDS]

Prints whether every sample arrived exact, and the share of a core that each end took. The peer is a bare
loop that only takes the same datagrams from a socket, one at a time.
"""

import multiprocessing
import socket
import sys
import time
from collections.abc import Iterator
from multiprocessing.connection import Connection
from urllib.parse import urlsplit

import numpy as np

from hardware_adapters.blackrock.protocol import CONFIG_ECHO, CONFIGURATION, PROTOCOLS, REQUEST
from hardware_adapters.emulation import emulate
from hardware_adapters.live.sender import free_udp_port
from hardware_adapters.recording import RecordedStream
from hardware_adapters.sources import source_from_url
from hardware_adapters.stream import Block, Channel, StreamInfo

CHANNELS, LOOP_SAMPLES, PEER_S = 256, 9973, 5
CASES = [("blackrock", "3.11", 30000), ("blackrock", "4.1", 30000), ("neuralynx", "4.1", 32000)]
SIGNAL = np.tile(np.random.default_rng(0).integers(-2000, 2000, (LOOP_SAMPLES, CHANNELS), np.int16), (2, 1))


def signal_at(first: int, samples: int) -> np.ndarray:
    return SIGNAL[first % LOOP_SAMPLES :][:samples]


def play(vendor: str, protocol: str, rate_hz: int, samples: int, port: int, pipe: Connection) -> None:
    def blocks(size: int) -> Iterator[Block]:
        return (Block(at, signal_at(at, min(size, samples - at))) for at in range(0, samples, size))

    info = StreamInfo(rate_hz, tuple(Channel(f"wire{n + 1}", 0.25) for n in range(CHANNELS)))
    stream, started_s = RecordedStream(info, 0, samples, (), blocks), time.process_time()
    emulate(vendor, stream, port=0, client_port=port, protocol=protocol, on_ready=pipe.send)
    pipe.send(time.process_time() - started_s)


def start(case: tuple[str, str, int], seconds: int, port: int) -> tuple[str, Connection]:
    ours, theirs = multiprocessing.Pipe()
    multiprocessing.Process(target=play, args=(*case, case[2] * seconds, port, theirs), daemon=True).start()
    return ours.recv(), ours


def bare_share(case: tuple[str, str, int]) -> float:
    port, buffer = free_udp_port(), bytearray(65535)
    url, pipe = start(case, PEER_S, port)
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.bind(("127.0.0.1", port))
        udp.settimeout(1)
        if case[0] == "blackrock":
            request = PROTOCOLS[case[1]].pack(1, CONFIGURATION, CONFIG_ECHO | REQUEST)
            udp.sendto(request, ("127.0.0.1", urlsplit(url).port))
        started_s = time.process_time()
        try:
            while True:
                udp.recv_into(buffer)
        except TimeoutError:
            pipe.recv()
    return (time.process_time() - started_s) / PEER_S


def measure(case: tuple[str, str, int], seconds: int) -> str:
    url, pipe = start(case, seconds, 0)
    source, exact, sizes, reading_s = source_from_url(url), 0, [], 0.0
    source.open(30)
    while True:
        started_s = time.process_time()
        blocks = [item for item in source.read(1) if isinstance(item, Block)]
        reading_s += time.process_time() - started_s
        if not blocks and pipe.poll():
            break
        for block in blocks:
            sizes.append(len(block.counts))
            exact += sizes[-1] * np.array_equal(block.counts, signal_at(block.first_sample, sizes[-1]))
    source.close()
    return (
        f"{exact} of {case[2] * seconds} samples exact, {source.health.missing_packets} missing, "
        f"{source.health.clock_resets} resets, median block {np.median(sizes):.0f}; of a core: "
        f"source {reading_s / seconds:.1%}, bare loop {bare_share(case):.1%}, "
        f"emulator {pipe.recv() / seconds:.1%}"
    )


if __name__ == "__main__":
    for case in CASES:
        name = f"{case[0]} {case[1]}" if case[0] == "blackrock" else case[0]
        print(f"{name}: {measure(case, int(sys.argv[1]) if sys.argv[1:] else 60)}", flush=True)
