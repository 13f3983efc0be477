"""Turns a stream into the bursts of datagrams that a device would send. It holds no socket and no clock."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hardware_adapters.live.faults import Faults, Injected, Saboteur
from hardware_adapters.recording import RecordedStream
from hardware_adapters.stream import Block, DeviceEvent

BURST_S, CHUNK_S = 0.001, 0.02


class Encoder(Protocol):
    packet_bytes: int
    packets_per_datagram: int

    def samples(self, block: Block, events: list[DeviceEvent]) -> bytes:
        """One packet for each sample. The events are those up to the block's end that are not yet sent."""

    def others(self, first_sample: int, stop_sample: int, events: list[DeviceEvent]) -> list[bytes]:
        """The datagrams that go with these samples."""

    def corrupt(self, datagram: bytes, random: np.random.Generator) -> bytes: ...


@dataclass(frozen=True)
class Burst:
    stop_sample: int
    """It is due when the clock gets here."""
    datagrams: list[bytes]
    injected: Injected


def script(
    encoder: Encoder, stream: RecordedStream, events: Sequence[DeviceEvent], faults: Faults, stop_sample: int
) -> Iterator[list[Burst]]:
    """The first and last 20 ms get no faults, since a receiver cannot see a loss at either end."""
    chunk = max(4, round(CHUNK_S * stream.info.rate_hz))
    per_burst = max(1, round(BURST_S * stream.info.rate_hz / encoder.packets_per_datagram))
    waiting = deque(sorted((e for e in events if e.sample >= stream.first_sample), key=lambda e: e.sample))
    saboteur, nobody = Saboteur(faults, encoder.corrupt), Saboteur(Faults(), encoder.corrupt)
    played = stream.first_sample
    for whole in stream.blocks(chunk):
        if whole.first_sample >= stop_sample:
            return
        block = Block(whole.first_sample, whole.counts[: stop_sample - whole.first_sample])
        due = []
        while waiting and waiting[0].sample < block.stop_sample:
            due.append(waiting.popleft())
        inside = (
            stream.first_sample + chunk <= block.first_sample and block.stop_sample <= stop_sample - chunk
        )
        bursts = _bursts(encoder, block, due, saboteur if inside else nobody, per_burst)
        bursts[0].injected.missing_packets += block.first_sample - played
        played = block.stop_sample
        yield bursts


def _bursts(
    encoder: Encoder, block: Block, events: list[DeviceEvent], saboteur: Saboteur, per_burst: int
) -> list[Burst]:
    content, size = encoder.samples(block, events), encoder.packet_bytes * encoder.packets_per_datagram
    sent, counts = saboteur.apply(
        [content[at : at + size] for at in range(0, len(content), size)], encoder.packet_bytes
    )
    bursts = []
    for at in range(0, len(sent), per_burst):
        first = block.first_sample + at * encoder.packets_per_datagram
        stop = min(block.stop_sample, first + per_burst * encoder.packets_per_datagram)
        injected = Injected(stop - first)
        for count in filter(None, counts[at : at + per_burst]):
            injected.add(count)
        due, events = [e for e in events if e.sample < stop], [e for e in events if e.sample >= stop]
        datagrams = [datagram for own in sent[at : at + per_burst] for datagram in own]
        bursts.append(Burst(stop, datagrams + encoder.others(first, stop, due), injected))
    return bursts
