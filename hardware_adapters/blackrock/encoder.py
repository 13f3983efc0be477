"""The packets that a Blackrock amplifier sends, and its answers. It holds no socket and no clock."""

import struct
from math import isclose
from typing import Any

import numpy as np

from hardware_adapters.blackrock import layout
from hardware_adapters.blackrock import protocol as wire
from hardware_adapters.stream import AdapterError, Block, DeviceEvent, StreamInfo

ELECTRODES, DIGITAL_PORT, SERIAL_PORT, CHANNELS = 256, 279, 280, 284
VERSIONS = {"3.11": (3, 11), "4.0": (4, 0), "4.1": (4, 1), "4.2": (4, 2), "gemini": (4, 2)}
PTP_START_NS = 1_700_000_000 * 10**9
HEARTBEAT_TICKS = 300
RAW_STREAM_ON = 0x40


class BlackrockEncoder:
    def __init__(self, info: StreamInfo, version: str, first_tick: int = layout.TICKS_PER_S) -> None:
        if version not in VERSIONS:
            raise AdapterError(f"The Blackrock emulator speaks {', '.join(VERSIONS)}, not {version!r}.")
        periods = wire.GROUP_PERIODS.items()
        groups = [
            n for n, period in periods if isclose(period * info.rate_hz, layout.TICKS_PER_S, rel_tol=1e-4)
        ]
        if not groups:
            raise AdapterError(f"Blackrock samples at 0.5, 1, 2, 10 or 30 kHz, not at {info.rate_hz:g} Hz.")
        if len(info.channels) > ELECTRODES:
            raise AdapterError(
                f"A Blackrock amplifier has {ELECTRODES} electrodes, not {len(info.channels)}."
            )
        self.group = groups[0]
        self._info, self._version, self._first_tick = info, VERSIONS[version], first_tick
        self._gemini, self._period = version == "gemini", wire.GROUP_PERIODS[self.group]
        self._ranges = [layout.ranges_for(channel.microvolts_per_count) for channel in info.channels]
        self.protocol = wire.PROTOCOLS["{}.{}".format(*self._version)]
        self._blank = self.protocol.pack(0, wire.SAMPLES, self.group, bytes(2 * len(info.channels)))
        self.packet_bytes = len(self._blank)
        fitting = (1452 if self.protocol is wire.V3_11 else 58080) // self.packet_bytes
        self.packets_per_datagram = max(1, min(fitting, round(info.rate_hz / 1000)))

    def samples(self, block: Block, events: list[DeviceEvent]) -> bytes:
        packets = np.tile(np.frombuffer(self._blank, "<i2"), (len(block.counts), 1))
        times = self._time(np.arange(block.first_sample, block.stop_sample)).astype("<i8")
        halves, start = self.protocol.clock_bits // 16, self.protocol.header.size // 2
        packets[:, :halves] = times.view("<i2").reshape(-1, 4)[:, :halves]
        packets[:, start : start + block.counts.shape[1]] = block.counts
        return packets.tobytes()

    def others(self, first_sample: int, stop_sample: int, events: list[DeviceEvent]) -> list[bytes]:
        datagrams = []
        for event in events:
            time = self._time(event.sample)
            if event.level is not None:
                payload = struct.pack("<3I", event.level & 0xFFFFFFFF, 0, 0)
                datagrams.append(self.protocol.pack(time, DIGITAL_PORT, 0, payload))
            if event.text:
                payload = bytes(self.protocol.comment_text_at) + event.text.encode()[:127].ljust(128, b"\0")
                datagrams.append(self.protocol.pack(time, wire.CONFIGURATION, wire.COMMENT, payload))
        if first_sample * self._period // HEARTBEAT_TICKS != stop_sample * self._period // HEARTBEAT_TICKS:
            datagrams.append(self._reply(stop_sample - 1, wire.HEARTBEAT))
        return datagrams

    def corrupt(self, datagram: bytes, random: np.random.Generator) -> bytes:
        """There is no checksum, so either the last packet is cut short or one gets a wild timestamp."""
        if random.random() < 0.5:
            return datagram[: -int(random.integers(1, self.packet_bytes))]
        at = int(random.integers(len(datagram) // self.packet_bytes)) * self.packet_bytes
        damaged, top = bytearray(datagram), at + self.protocol.clock_bits // 8 - 1
        damaged[top] ^= int(random.integers(1, 256))
        damaged[top - 1] ^= int(random.integers(128))
        return bytes(damaged)

    def idling(self, sample: int) -> bytes:
        """A heartbeat and a monitor packet, whose length tells 4.0 from 4.1."""
        monitor = struct.pack("<II", 2, 0)[: 8 if self._version >= (4, 1) else 4]
        return self._reply(sample, wire.HEARTBEAT) + self._reply(sample, wire.MONITOR, monitor)

    def requests(self, datagram: bytes) -> list[tuple[int, bytes]]:
        """The type of the reply to each, and its payload. Other header formats are ignored."""
        if not self.protocol.fits(datagram):
            return []
        packets = self.protocol.packets(datagram)
        return [
            (k - wire.REQUEST, p)
            for _, id_, k, p in packets
            if id_ == wire.CONFIGURATION and k & wire.REQUEST
        ]

    def answer(self, sample: int, kind: int, payload: bytes) -> list[bytes]:
        running = wire.SYSINFO_FIELDS.pack(layout.TICKS_PER_S, 48, 10, 0, wire.RUNNING, 0)
        if kind == wire.RUN_LEVEL:
            return [self._reply(sample, kind, running)]
        if kind != wire.CONFIG_ECHO:
            return [self._reply(sample, kind, payload)] if kind in (wire.COMMENT, wire.DIGITAL_OUT) else []
        name = b"Gemini emulator" if self._gemini else b"NSP emulator"
        processor = wire.PROCINFO_FIELDS.pack(1, 0, name, 1, CHANNELS, 8, 6, *reversed(self._version))
        replies = [(kind, b""), (wire.PROCINFO, processor)]
        replies += [(wire.GROUPINFO, self._groupinfo(group)) for group in sorted(wire.GROUP_PERIODS)]
        replies += [(wire.CHANINFO, self._chaninfo(id_)) for id_ in range(1, CHANNELS + 1)]
        return [self._reply(sample, *reply) for reply in [*replies, (wire.SYSINFO, running)]]

    def _time(self, sample: Any) -> Any:
        ticks = self._first_tick + sample * self._period
        return PTP_START_NS + ticks * 100_000 // 3 if self._gemini else ticks

    def _reply(self, sample: int, kind: int, payload: bytes = b"") -> bytes:
        return self.protocol.pack(self._time(sample), wire.CONFIGURATION, kind, payload)

    def _groupinfo(self, group: int) -> bytes:
        count = len(self._info.channels) if group == self.group else 0
        fields = wire.GROUPINFO_FIELDS.pack(1, group, b"group %d" % group, wire.GROUP_PERIODS[group], count)
        return fields + struct.pack(f"<{count}H", *range(1, count + 1))

    def _chaninfo(self, id_: int) -> bytes:
        in_use = id_ <= len(self._info.channels)
        digital, analog, unit = self._ranges[id_ - 1] if in_use else (32764, 8191, b"uV")
        label = self._info.channels[id_ - 1].name.encode() if in_use else b"chan%d" % id_
        port_can = {DIGITAL_PORT: 0x1400, SERIAL_PORT: 0x1401}.get(id_, 0)
        place = ((id_ - 1) // 32 + 1, (id_ - 1) % 32 + 1)
        scaling = (-digital, digital, -analog, analog, 1, unit)
        payload = bytearray(664 if self._version >= (4, 1) else 660)
        wire.CHANINFO_FIELDS.pack_into(
            payload, 0, id_, 1, *place, _capabilities(id_), port_can, *scaling, label
        )
        payload[204:228] = payload[40:64]  # the user's scaling is the physical one
        options_at, group_at = (284, 296) if self._version >= (4, 1) else (281, 293)
        if in_use and self.group == wire.RAW_GROUP:
            payload[options_at] = RAW_STREAM_ON
        elif in_use:
            payload[group_at] = self.group
        return bytes(payload)


def _capabilities(id_: int) -> int:
    kinds = (
        (ELECTRODES, wire.ANALOG_IN | wire.ISOLATED),
        (272, wire.ANALOG_IN),
        (278, wire.ANALOG_OUT),
        (SERIAL_PORT, wire.DIGITAL_IN),
        (CHANNELS, wire.DIGITAL_OUTPUT),
    )
    return 0x3 | next(can for last, can in kinds if id_ <= last)
