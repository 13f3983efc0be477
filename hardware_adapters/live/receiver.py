"""A UDP socket that is drained in batches."""

import errno
import select
import socket
import struct
import sys
import time
from contextlib import suppress

from hardware_adapters.stream import AdapterError

if sys.platform == "linux":
    from fcntl import ioctl

WANTED_BUFFER_BYTES = 1 << 26
SAFE_BUFFER_S = 0.1
BATCH_BYTES = 1 << 18
"""A backlog is taken in batches that stay in the processor's cache."""
SO_RCVBUFFORCE, SIOCGSTAMPNS, UDP_GRO = 33, 0x8907, 104
LINUX = sys.platform == "linux"


def resolve(host: str) -> str:
    try:
        return socket.gethostbyname(host)
    except (OSError, UnicodeError) as error:
        raise AdapterError(f"{host} is not an IPv4 address or a known host name.") from error


def bound_socket(host: str, port: int, shared: bool = False) -> socket.socket:
    udp = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, shared)
        udp.bind((host, port))
    except (OSError, OverflowError) as error:
        udp.close()
        causes = {
            errno.EADDRINUSE: "another program has the port",
            errno.EADDRNOTAVAIL: "no network adapter of this machine has that address",
        }
        cause = causes.get(getattr(error, "errno", 0), error)
        raise AdapterError(f"Cannot listen on {host}:{port}: {cause}.") from error
    return udp


class Receiver:
    def __init__(self, host: str, port: int, sender: str | None, shared: bool = False) -> None:
        """Datagrams from any address but `sender` are dropped. `shared` suits a port for broadcasts."""
        self.address = f"{host}:{port}"
        self.stranger = ""
        """The last other address that sent anything."""
        self._sender = resolve(sender) if sender else None
        self._socket = bound_socket(resolve(host), port, shared)
        self._socket.setblocking(False)
        if LINUX:
            with suppress(OSError):  # datagrams that arrive together then cost one system call
                self._socket.setsockopt(socket.IPPROTO_UDP, UDP_GRO, 1)
        self.buffer_bytes = self._enlarge_buffer()
        self._empty_s = time.perf_counter()
        self._waited_s()  # the first call turns the kernel's timestamps on

    def receive(self, timeout_s: float) -> tuple[list[bytes], float]:
        """The datagrams that are waiting, or the next ones, and when the last reached this machine."""
        datagrams: list[bytes] = []
        empty_s, started_s, room = self._empty_s, time.perf_counter(), BATCH_BYTES
        if select.select([self._socket], [], [], max(0.0, timeout_s))[0]:
            # Windows reports here that an earlier request was refused.
            with suppress(BlockingIOError, ConnectionError):
                while room > 0:
                    content, size, host = self._receive_joined()
                    room -= len(content) or 1024
                    if self._sender and host != self._sender:
                        self.stranger = host
                    elif size:
                        datagrams += [content[at : at + size] for at in range(0, len(content), size)]
                    elif content:
                        datagrams.append(content)
        if room > 0:
            self._empty_s = started_s
        if not datagrams:
            return [], started_s  # not now, or a stall of this process would pass for silence
        return datagrams, max(empty_s, time.perf_counter() - self._waited_s())

    def send(self, datagram: bytes, host: str, port: int) -> None:
        try:
            self._socket.sendto(datagram, (host, port))
        except OSError as error:
            raise AdapterError(
                f"Cannot reach {host}:{port} from {self.address}: {error.strerror}."
            ) from error

    def buffer_warnings(self, bytes_per_s: float) -> list[str]:
        if self.buffer_bytes >= SAFE_BUFFER_S * bytes_per_s:
            return []
        setting = {"linux": "net.core.rmem_max", "darwin": "kern.ipc.maxsockbuf"}.get(sys.platform)
        cure = f"Raise it with `sudo sysctl -w {setting}={WANTED_BUFFER_BYTES}` and start again."
        return [
            f"The receive buffer of {self.buffer_bytes // 1024} KiB holds only "
            f"{1000 * self.buffer_bytes / bytes_per_s:.0f} ms of signal, so a short stall loses packets. "
            + (cure if setting else "Raise the network adapter's receive buffers in its driver's settings.")
        ]

    def close(self) -> None:
        self._socket.close()

    def _receive_joined(self) -> tuple[bytes, int, str]:
        """Bytes, the size of the datagrams that the kernel has joined in them or else 0, and their sender."""
        if not LINUX:
            content, (host, _) = self._socket.recvfrom(65535)
            return content, 0, host
        content, notes, _, (host, _) = self._socket.recvmsg(65535, 32)
        return content, int.from_bytes(notes[0][2], sys.byteorder) if notes else 0, host

    def _enlarge_buffer(self) -> int:
        """Linux caps the request silently and reports double, for its bookkeeping. macOS refuses it."""
        requests = [(SO_RCVBUFFORCE, WANTED_BUFFER_BYTES)] if LINUX else []
        for option, size in requests + [(socket.SO_RCVBUF, WANTED_BUFFER_BYTES >> n) for n in range(8)]:
            with suppress(OSError):
                self._socket.setsockopt(socket.SOL_SOCKET, option, size)
                break
        return self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) // (2 if LINUX else 1)

    def _waited_s(self) -> float:
        """How long the last datagram lay in the buffer, where the system tells."""
        if sys.platform == "linux":
            with suppress(OSError):
                seconds, nanoseconds = struct.unpack("ll", ioctl(self._socket, SIOCGSTAMPNS, bytes(16)))
                return max(0.0, (time.time_ns() - seconds * 10**9 - nanoseconds) / 1e9)
        return 0.0
