"""Seeded damage to a stream of datagrams, with an exact account of it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hardware_adapters.stream import AdapterError


@dataclass(frozen=True)
class Faults:
    """The chance of each, for every datagram of samples. A datagram suffers at most one."""

    drop: float = 0.0
    repeat: float = 0.0
    reorder: float = 0.0
    corrupt: float = 0.0
    seed: int = 0

    def __post_init__(self) -> None:
        if not (min(self.chances) >= 0 and sum(self.chances) <= 1 and self.seed >= 0):
            raise AdapterError(
                "The chances of faults must add up to at most 1, and neither they nor the seed be negative."
            )

    @property
    def chances(self) -> tuple[float, float, float, float]:
        return self.drop, self.repeat, self.reorder, self.corrupt


@dataclass(frozen=True)
class OutputLevel:
    """A level that a client set on a digital output."""

    sample: int
    channel: int
    high: bool


@dataclass
class Injected:
    """What was played. A packet is one sample, and the counts are those that SourceHealth should show."""

    samples: int = 0
    """Played, with or without a fault."""
    missing_packets: int = 0
    """Dropped, or within a gap of the stream itself."""
    repeated_packets: int = 0
    reordered_packets: int = 0
    corrupt_packets: int = 0

    def add(self, other: "Injected") -> None:
        self.samples += other.samples
        self.missing_packets += other.missing_packets
        self.repeated_packets += other.repeated_packets
        self.reordered_packets += other.reordered_packets
        self.corrupt_packets += other.corrupt_packets


DROP, REPEAT, REORDER, CORRUPT, NONE = range(5)
Corrupter = Callable[[bytes, np.random.Generator], bytes]
"""Damages exactly one packet of a datagram, in a way that the protocol lets a receiver notice."""


class Saboteur:
    def __init__(self, faults: Faults, corrupt: Corrupter) -> None:
        self._limits, self._corrupt = np.cumsum(faults.chances), corrupt
        self._random = np.random.default_rng(faults.seed)

    def apply(
        self, datagrams: list[bytes], packet_bytes: int
    ) -> tuple[list[list[bytes]], list[Injected | None]]:
        """What is sent in the place of each datagram, and the fault that is complete with it."""
        sent = [[datagram] for datagram in datagrams]
        counts: list[Injected | None] = [None] * len(datagrams)
        kinds = np.searchsorted(self._limits, self._random.random(len(datagrams)), "right")
        for at in np.flatnonzero(kinds != NONE).tolist():
            datagram, packets = datagrams[at], len(datagrams[at]) // packet_bytes
            if kinds[at] == DROP:
                sent[at], counts[at] = [], Injected(missing_packets=packets)
            elif kinds[at] == REPEAT:
                sent[at], counts[at] = [datagram] * 2, Injected(repeated_packets=packets)
            elif kinds[at] == CORRUPT:
                sent[at], counts[at] = [self._corrupt(datagram, self._random)], Injected(corrupt_packets=1)
            elif at + 1 < len(datagrams) and kinds[at + 1] == NONE:
                sent[at], counts[at + 1] = [], Injected(reordered_packets=packets)
                sent[at + 1].append(datagram)
        return sent, counts
