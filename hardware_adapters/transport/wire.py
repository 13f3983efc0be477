"""The stream's messages. A block is a msgpack header and a raw sample frame; all else is one frame."""

from dataclasses import dataclass
from typing import Any

import msgpack
import numpy as np

from hardware_adapters.codec import Codec, MalformedError
from hardware_adapters.stream import Block, DeviceEvent, SourceHealth, StreamInfo

VERSION = 1
MOST_FRAME_BYTES = 64 << 20
MOST_SAMPLE = 1 << 48


@dataclass(frozen=True)
class Subscribe:
    from_sample: int | None
    """The first sample wanted, if the publisher still has it; None for whatever comes next."""
    batch_s: float = 0.0
    """How long blocks may wait to be sent as one, which spares a reader that is in no hurry."""
    with_signal: bool = True


@dataclass(frozen=True)
class Welcome:
    """Answers a subscription. The identity is new whenever the adapter has been restarted."""

    info: StreamInfo
    identity: str


@dataclass(frozen=True)
class Arrival:
    """Stands for a block, to a reader that wants the clock but not the signal."""

    stop_sample: int
    arrival_s: float


@dataclass(frozen=True)
class End:
    """The source has nothing more."""


Item = Welcome | Block | Arrival | DeviceEvent | SourceHealth | End
CODEC = Codec(VERSION, Subscribe, Welcome, Arrival, End, DeviceEvent, SourceHealth)


def block_header(block: Block) -> bytes:
    return msgpack.packb((VERSION, block.first_sample, block.counts.shape[1], block.arrival_s))


def unpack_block(header: bytes, frame: Any, channels: int) -> Block:
    try:
        version, first_sample, columns, arrival_s = msgpack.unpackb(header)
        counts = np.frombuffer(frame, "<i2").reshape(-1, channels)
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise MalformedError(f"unreadable block ({error})") from error
    on_the_clock = type(first_sample) is int and 0 <= first_sample < MOST_SAMPLE and type(arrival_s) is float
    if version != VERSION or columns != channels or not on_the_clock or not len(counts):
        raise MalformedError("a block's header does not fit the stream")
    return Block(first_sample, counts, arrival_s)
