"""Samples in, pulses out. Only the names below are public: they are what a new adapter needs."""

from hardware_adapters.stream import (
    AdapterError,
    Block,
    Channel,
    DeviceEvent,
    Source,
    SourceHealth,
    StreamInfo,
)

__all__ = ["AdapterError", "Block", "Channel", "DeviceEvent", "Source", "SourceHealth", "StreamInfo"]
