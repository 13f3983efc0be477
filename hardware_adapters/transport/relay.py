"""An adapter by itself: from a source to a publisher."""

import threading
from collections.abc import Callable
from contextlib import closing

from hardware_adapters.stream import Source
from hardware_adapters.transport.endpoint import Endpoint
from hardware_adapters.transport.publisher import Publisher
from hardware_adapters.transport.wire import End

OPEN_S, READ_S = 10.0, 0.02


def relay(
    source: Source,
    endpoint: Endpoint,
    stop: threading.Event,
    say: Callable[[str], None],
    warn: Callable[[str], None],
) -> None:
    """Being stopped is not the end of the stream: the service waits for the adapter to come back."""
    info = source.open(OPEN_S)
    with closing(source), closing(Publisher(endpoint, info)) as publisher:
        say(f"Serving {len(info.channels)} channels at {info.rate_hz:g} Hz on {endpoint.address}")
        warned: list[str] = []
        while not stop.is_set():
            try:
                for item in source.read(READ_S):
                    publisher.publish(item)
            except EOFError:
                publisher.publish(End())
                return
            publisher.serve(source.health)
            for warning in source.health.warnings:
                if warning not in warned:
                    warn(warning)
            warned = list(source.health.warnings)
