"""What an amplifier has said about itself."""

import struct
from dataclasses import dataclass, field

from hardware_adapters.blackrock import layout
from hardware_adapters.blackrock import protocol as wire
from hardware_adapters.names import text_of


@dataclass(frozen=True)
class ChannelInfo:
    label: str
    microvolts_per_count: float | None
    is_electrode: bool
    is_digital_port: bool


@dataclass(frozen=True)
class Group:
    period: int
    channel_ids: tuple[int, ...]


@dataclass
class Configuration:
    name: str = ""
    version: tuple[int, int] | None = None
    channel_count: int = 0
    run_level: int = wire.RUNNING
    groups: dict[int, Group] = field(default_factory=dict)
    channels: dict[int, ChannelInfo] = field(default_factory=dict)

    @property
    def usable(self) -> bool:
        """Every channel of every known group is described."""
        described = all(id_ in self.channels for group in self.groups.values() for id_ in group.channel_ids)
        return bool(self.version and self.groups) and described

    @property
    def complete(self) -> bool:
        """The closing packet is often lost, so the parts are counted instead."""
        counted = len(self.groups) == len(wire.GROUP_PERIODS) and len(self.channels) >= self.channel_count
        return counted and self.usable

    @property
    def ticks_per_s(self) -> int:
        return layout.PTP_TICKS_PER_S if "gemini" in self.name.lower() else layout.TICKS_PER_S

    def absorb(self, kind: int, payload: bytes) -> bool:
        """False if the packet is too short for its type, or makes no sense."""
        try:
            if kind == wire.PROCINFO:
                _, _, name, _, self.channel_count, _, _, minor, major = wire.PROCINFO_FIELDS.unpack_from(
                    payload
                )
                self.name, self.version = text_of(name), (major, minor)
            elif kind in (wire.SYSINFO, wire.RUN_LEVEL):
                self.run_level = wire.SYSINFO_FIELDS.unpack_from(payload)[4]
            elif kind == wire.GROUPINFO:
                _, group, _, period, count = wire.GROUPINFO_FIELDS.unpack_from(payload)
                ids = struct.unpack_from(f"<{count}H", payload, wire.GROUPINFO_FIELDS.size)
                if ids and not 0 < period <= layout.TICKS_PER_S:
                    return False
                if group in wire.GROUP_PERIODS:
                    self.groups[group] = Group(period, ids)
            elif kind == wire.CHANINFO:
                self._absorb_channel(payload)
        except struct.error:
            return False
        return True

    def _absorb_channel(self, payload: bytes) -> None:
        id_, _, _, _, can, port_can, *ranges, _, unit, label = wire.CHANINFO_FIELDS.unpack_from(payload)
        electrode = wire.ANALOG_IN | wire.ISOLATED
        self.channels[id_ & 0xFFFF] = ChannelInfo(
            text_of(label) or f"chan{id_}",
            layout.microvolts_per_count((ranges[0], ranges[1]), (ranges[2], ranges[3]), unit),
            is_electrode=can & electrode == electrode,
            is_digital_port=bool(can & wire.DIGITAL_IN) and not port_can & 0xFF,  # else it is the serial port
        )
