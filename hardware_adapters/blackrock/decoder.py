"""Blackrock datagrams to blocks and events. It holds no socket and no clock."""

from collections import Counter

import numpy as np

from hardware_adapters.blackrock import layout
from hardware_adapters.blackrock import protocol as wire
from hardware_adapters.blackrock.configuration import Configuration
from hardware_adapters.live.delivery import EventPlacer, Items, StampedEvent, blocks_of, selection
from hardware_adapters.live.sequencer import Rows, Sequencer
from hardware_adapters.names import listed, unique_names
from hardware_adapters.stream import MISSING_COUNTS, AdapterError, Channel, SourceHealth, StreamInfo

VOTES = 3
RETRY_S, SLOW_RETRY_S = 1.0, 10.0


class BlackrockDecoder:
    """Learns the protocol by listening, asks for the configuration, and then follows one sample group."""

    def __init__(self, health: SourceHealth, group: int | None = None, ids: list[int] | None = None) -> None:
        self.info: StreamInfo | None = None
        self.protocol: wire.Protocol | None = None
        self._health, self._group, self._ids = health, group or 0, ids or []
        self._configuration = Configuration()
        self._votes: Counter[wire.Protocol] = Counter()
        self._notes: list[str] = []
        self._absent: list[str] = []
        self._now_s, self._heard_s, self._asked_s, self._sample_s = 0.0, -np.inf, -np.inf, 0.0
        self._requests = self._resets_seen = 0

    @property
    def bytes_per_s(self) -> float:
        assert self.info
        return self.info.rate_hz * (self._payload_bytes + 16)

    @property
    def warnings(self) -> list[str]:
        if not self._absent:
            return self._notes
        return [*self._notes, f"Taken out of group {self._group} in Central: {listed(self._absent)}."]

    def request(self) -> bytes | None:
        """A request for the configuration when one is due. Nothing else is ever sent."""
        stopped = self._heard_s - self._sample_s > RETRY_S
        wanted = self.info is None or stopped or self._resets_seen != self._health.clock_resets
        # The reply is a burst that can cost other listeners packets, so a long stop is asked about seldom.
        wait_s = SLOW_RETRY_S if self.info and self._sample_s < self._asked_s else RETRY_S
        if not (self.protocol and wanted and self._heard_s - self._asked_s > wait_s):
            return None
        self._asked_s, self._resets_seen = self._now_s, self._health.clock_resets
        self._requests += 1
        return self.protocol.pack(1, wire.CONFIGURATION, wire.CONFIG_ECHO | wire.REQUEST)

    def diagnosis(self) -> str | None:
        if self._configuration.run_level != wire.RUNNING:
            return f"The amplifier is at run level {self._configuration.run_level}: start it from Central."
        if self._now_s - self._heard_s > RETRY_S / 2:
            return None
        if self.protocol is None:
            return (
                "What arrives is not Blackrock protocol 3.11, 4.0 or 4.1+: check the port and the firmware."
            )
        if self.info is None:
            return (
                f"The amplifier speaks protocol {self.protocol.name} but its configuration has not come: "
                "it may be in standby (start it from Central), or the URL's port may be wrong."
            )
        return f"The amplifier is there, but sends no sound packets of group {self._group}: check Central."

    def feed(self, datagrams: list[bytes], arrival_s: float) -> Items:
        self._now_s = arrival_s
        if datagrams:
            self._heard_s = arrival_s
        self._items: Items = []
        self._times: list[int] = []
        self._payloads: list[bytes] = []
        events: list[StampedEvent] = []
        for datagram in datagrams:
            if self.protocol or self._detect(datagram):
                self._decode(datagram, events)
        if self.info is None:
            return []
        if not self._times and not self._items:  # heartbeats go on while a group is switched off
            self._deliver(self._sequencer.idle(arrival_s))
        self._push()
        return self._items + self._placer.place(events)

    def _detect(self, datagram: bytes) -> bool:
        if protocol := wire.protocol_of(datagram):
            self._votes[protocol] += 1
            if 2 * self._votes[protocol] - self._votes.total() >= VOTES:
                self.protocol = protocol
        return self.protocol is not None

    def _decode(self, datagram: bytes, events: list[StampedEvent]) -> None:
        assert self.protocol
        for time, channel, kind, payload in self.protocol.packets(datagram):
            if channel == wire.CONFIGURATION and kind != wire.COMMENT:
                self._configure(kind, payload)
            elif self.info is None:
                continue
            elif channel == wire.SAMPLES:
                if kind == self._group and len(payload) == self._payload_bytes:
                    self._times.append(time)
                    self._payloads.append(payload)
                elif kind == self._group:
                    self._sequencer.count_corrupt(1)
            elif channel < 0:
                self._sequencer.count_corrupt(
                    -(-len(payload) // (self.protocol.header.size + self._payload_bytes))
                )
            elif channel == wire.CONFIGURATION:
                if text := payload[self.protocol.comment_text_at :]:
                    events.append((time, None, layout.comment_text(text, payload[0])))
            elif payload and (source := self._configuration.channels.get(channel)) and source.is_digital_port:
                events.append((time, int.from_bytes(payload[:4], "little"), ""))

    def _configure(self, kind: int, payload: bytes) -> None:
        self._health.corrupt_packets += not self._configuration.absorb(kind, payload)
        if self.info is None:
            if kind in (wire.PROCINFO, wire.GROUPINFO, wire.CHANINFO):
                self._check_version()
                # What is still absent after several replies was not lost on the way.
                if self._configuration.complete or (self._requests > 3 and self._configuration.usable):
                    self._begin()
        elif kind == wire.GROUPINFO:
            self._push()
            self._find_columns(self.info)

    def _check_version(self) -> None:
        version = self._configuration.version
        if version and not (3, 11) <= version < (5, 0):
            raise AdapterError(
                f"The amplifier speaks protocol {version[0]}.{version[1]}, and only 3.11 and 4.x are known."
            )

    def _choose(self) -> None:
        groups, channels = self._configuration.groups, self._configuration.channels
        in_use = [n for n in wire.GROUP_PERIODS if n in groups and groups[n].channel_ids]
        with_electrodes = [n for n in in_use if any(channels[i].is_electrode for i in groups[n].channel_ids)]
        group = self._group or next(iter(with_electrodes + in_use), wire.RAW_GROUP)
        if group not in in_use:
            raise AdapterError(
                f"Sample group {group} has no channels: switch them on in Central's hardware configuration"
                + (f", or use group={in_use[0]}." if in_use else ".")
            )
        if not self._group and group != wire.RAW_GROUP:
            self._notes.append(
                f"No electrode streams raw, so group {group} is read. Its filter shifts phase."
            )
        present = groups[group].channel_ids
        if absent := [str(id_) for id_ in self._ids if id_ not in present]:
            raise AdapterError(f"Sample group {group} lacks channel {listed(absent)}: check Central.")
        self._group = group
        self._ids = self._ids or [id_ for id_ in present if channels[id_].is_electrode] or list(present)

    def _begin(self) -> None:
        assert self.protocol
        self._choose()
        device = self._configuration
        chosen = [device.channels[id_] for id_ in self._ids]
        names = unique_names([channel.label for channel in chosen], self._notes)
        if unscaled := [channel.label for channel in chosen if channel.microvolts_per_count is None]:
            self._notes.append(f"No scale is given for {listed(unscaled)}; 0.25 µV a count is assumed.")
        scales = [channel.microvolts_per_count or layout.USUAL_MICROVOLTS_PER_COUNT for channel in chosen]
        rate_hz = layout.TICKS_PER_S / device.groups[self._group].period
        description = "Blackrock {}, protocol {}.{}, group {}".format(
            device.name, *device.version or (), self._group
        )
        channels, emulated = tuple(map(Channel, names, scales)), "emulator" in device.name
        self.info = StreamInfo(rate_hz, channels, "simulation" if emulated else "live", description)
        self._sequencer = Sequencer(rate_hz, device.ticks_per_s, self._health, self.protocol.clock_bits)
        self._placer, self._sample_s = EventPlacer(self._sequencer, rate_hz, self._health), self._now_s
        self._find_columns(self.info)

    def _find_columns(self, info: StreamInfo) -> None:
        """Channels keep their places in the stream when the group is changed during a run."""
        present = self._configuration.groups[self._group].channel_ids
        self._payload_bytes = 4 * -(-len(present) // 2)
        self._columns = np.array([present.index(id_) if id_ in present else -1 for id_ in self._ids])
        self._selection = selection(self._columns.tolist())
        self._absent = [name for name, at in zip(info.names, self._columns, strict=True) if at < 0]

    def _push(self) -> None:
        if not self._times:
            return
        counts = np.frombuffer(b"".join(self._payloads), "<i2").reshape(len(self._times), -1)
        if counts.shape[1]:
            counts = counts[:, self._selection]
            if self._absent:
                counts[:, self._columns < 0] = MISSING_COUNTS
            self._deliver(self._sequencer.push(np.array(self._times, np.int64), counts, self._now_s))
            self._sample_s, self._configuration.run_level = self._now_s, wire.RUNNING
        self._times, self._payloads = [], []

    def _deliver(self, runs: list[Rows]) -> None:
        assert self.info
        for run in runs:
            self._items += blocks_of(run, run.rows, self.info.rate_hz, self._health)
