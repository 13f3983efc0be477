"""An output from its URL."""

from collections.abc import Callable

from hardware_adapters.live.url import suggestion
from hardware_adapters.outputs.blackrock import BlackrockOutput
from hardware_adapters.outputs.messages import LslOutput, Outlet, ZeroMqOutput
from hardware_adapters.outputs.netcom import NetComOutput
from hardware_adapters.outputs.output import LogOutput, Output
from hardware_adapters.outputs.serial_ttl import SerialOutput
from hardware_adapters.stream import AdapterError


def output_from_url(url: str = "log:", lsl_outlet: Callable[[str], Outlet] | None = None) -> Output:
    """Checks the URL and touches no device. For lsl:NAME, `lsl_outlet` opens a stream of that name."""
    url = url.strip()
    scheme, _, rest = url.partition(":")
    match scheme.lower():
        case "log":
            return LogOutput()
        case "serial":
            return SerialOutput(url)
        case "blackrock":
            return BlackrockOutput(url)
        case "netcom":
            return NetComOutput(url)
        case "tcp":
            return ZeroMqOutput(url)
        case "lsl":
            return LslOutput(rest.removeprefix("//"), lsl_outlet or _no_outlet)
    schemes = ("log", "serial", "blackrock", "netcom", "lsl", "tcp")
    raise AdapterError(f"There is no output of the kind {scheme!r}. {suggestion(scheme, schemes)}")


def _no_outlet(name: str) -> Outlet:
    raise AdapterError(f"lsl:{name} needs output_from_url(url, lsl_outlet=task_bridge.lsl.TextOutlet).")
