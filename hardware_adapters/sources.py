"""Finds the adapter for a URL. A new adapter is a class and an entry point named after its scheme."""

from importlib.metadata import entry_points

from hardware_adapters.live.url import suggestion
from hardware_adapters.stream import AdapterError, Source

GROUP = "rtservice.sources"


def source_from_url(url: str) -> Source:
    """The source is not yet open, but its options have been checked."""
    adapters = entry_points(group=GROUP)
    scheme, separator, _ = url.lower().partition("://")
    if not separator or scheme not in adapters.names:
        known = [f"{name}://" for name in sorted(adapters.names)]
        raise AdapterError(f"No adapter reads {url}. {suggestion(scheme, known)}")
    try:
        adapter = adapters[scheme].load()
    except (ImportError, AttributeError) as error:
        raise AdapterError(f"The adapter for {scheme}:// cannot be loaded: {error}.") from error
    return adapter(url)
