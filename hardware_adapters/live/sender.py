"""Sends an emulator's datagrams to a port on loopback."""

import socket
import struct
import sys
from contextlib import suppress
from itertools import groupby

from hardware_adapters.live.receiver import bound_socket
from hardware_adapters.live.url import LOOPBACK

UDP_SEGMENT, MOST_SEGMENTS, MOST_BYTES = 103, 64, 65000


def free_udp_port() -> int:
    with bound_socket(LOOPBACK, 0) as probe:
        return probe.getsockname()[1]


class Sender:
    def __init__(self, own_port: int, client_port: int) -> None:
        self.socket = bound_socket(LOOPBACK, own_port)
        self.port, self.client = self.socket.getsockname()[1], (LOOPBACK, client_port)
        self._segments = sys.platform == "linux"

    def send(self, datagrams: list[bytes]) -> None:
        """Linux cuts one large send into equal datagrams, at a fraction of the cost of sending each."""
        for size, group in groupby(datagrams, len):
            equal, step = list(group), min(MOST_SEGMENTS, max(1, MOST_BYTES // size))
            for some in (equal[at : at + step] for at in range(0, len(equal), step)):
                if not (self._segments and len(some) > 1 and self._send_segmented(some, size)):
                    for datagram in some:
                        with suppress(ConnectionError):
                            self.socket.sendto(datagram, self.client)

    def _send_segmented(self, datagrams: list[bytes], size: int) -> bool:
        try:
            self.socket.sendmsg(
                datagrams, [(socket.IPPROTO_UDP, UDP_SEGMENT, struct.pack("H", size))], 0, self.client
            )
        except OSError:
            self._segments = False
        return self._segments
