"""The raw UDP packet of Digital Lynx SX and ATLAS: one sample of every channel, in 32-bit words."""

import numpy as np
from numpy.typing import NDArray

DEFAULT_PORT = 26090
RAW_MICROVOLTS = 0.015625
RAW_LIMIT = 1 << 23
COARSEST_MICROVOLTS = 4.0
"""The scale at which 16 bits span the whole input range."""
BOARD_CHANNELS = 32

STX, PACKET_ID = 2048, 1
SIZE, TIME_HIGH, TIME_LOW, TTL, LAST_RESERVED, FIRST_CHANNEL = 2, 3, 4, 6, 16, 17
EMULATOR_MARK = int.from_bytes(b"EMUL", "little")
"""Our emulator puts it in a reserved word, so that its signal cannot pass for a patient's."""
OTHER_WORDS, SIZE_BEYOND_CHANNELS = 18, 10
SWAPPED_START = b"\x08\x00\x00\x00"
"""Firmware of 2011 swaps the two bytes of every 16-bit half."""


def sound_packets(datagrams: list[bytes], channels: int) -> NDArray[np.int32]:
    """[packets, words] of those whose length, header and checksum are right, in either byte order."""
    words = channels + OTHER_WORDS
    content = b"".join([datagram for datagram in datagrams if len(datagram) == 4 * words])
    packets = np.frombuffer(content, "<i4").reshape(-1, words)
    swapped = packets[:, 0] == int.from_bytes(SWAPPED_START, "little")
    if swapped.any():
        packets = np.where(swapped[:, None], swap_bytes(packets), packets)
    sound = (packets[:, : SIZE + 1] == (STX, PACKET_ID, channels + SIZE_BEYOND_CHANNELS)).all(axis=1)
    sound &= np.bitwise_xor.reduce(packets, axis=1) == 0
    return packets if sound.all() else packets[sound]


def swap_bytes(packets: NDArray[np.int32]) -> NDArray[np.int32]:
    return packets.view("<u2").byteswap().view("<i4")


def channels_in(datagram: bytes) -> int:
    return len(datagram) // 4 - OTHER_WORDS


def times_us(packets: NDArray[np.int32]) -> NDArray[np.int64]:
    return packets[:, TIME_HIGH].astype(np.int64) << 32 | packets[:, TIME_LOW].view(np.uint32)


def pack(times: NDArray[np.int64], levels: NDArray[np.uint32], raw: NDArray[np.int32]) -> NDArray[np.int32]:
    """Channels are padded with zeros to whole input boards."""
    channels = -(-raw.shape[1] // BOARD_CHANNELS) * BOARD_CHANNELS
    packets = np.zeros((len(raw), channels + OTHER_WORDS), "<i4")
    packets[:, : SIZE + 1] = STX, PACKET_ID, channels + SIZE_BEYOND_CHANNELS
    packets[:, TIME_HIGH], packets[:, TIME_LOW], packets[:, TTL] = times >> 32, times, levels
    packets[:, LAST_RESERVED] = EMULATOR_MARK
    packets[:, FIRST_CHANNEL : FIRST_CHANNEL + raw.shape[1]] = raw
    packets[:, -1] = np.bitwise_xor.reduce(packets, axis=1)
    return packets
