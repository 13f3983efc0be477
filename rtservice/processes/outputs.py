"""The configured output, and whether this source may drive it."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial

from hardware_adapters.outputs.output import Output
from hardware_adapters.outputs.urls import output_from_url
from rtservice.config import Config
from task_bridge.errors import InputError
from task_bridge.lsl import TextOutlet


def configured_output(config: Config) -> Output | None:
    """No device is touched until it is opened."""
    if config.stimulation is None:
        return None
    return output_from_url(config.stimulation.output, partial(TextOutlet, peers=config.task.lsl_peers))


@contextmanager
def opened_output(config: Config) -> Iterator[Output | None]:
    if (output := configured_output(config)) is None:
        yield None
        return
    with closing(output):
        output.open()
        yield output


def check_may_drive(config: Config, source_kind: str) -> None:
    output, settings = configured_output(config), config.stimulation
    if not (settings and output and output.real):
        return
    if not config.subject:
        raise InputError("a real output needs a subject code, since arming is tied to it: set subject")
    if source_kind != "live" and not settings.bench_test:
        raise InputError(
            f"a {source_kind} may not drive the output {settings.output}: use log:, "
            "or set stimulation.bench_test with no patient connected"
        )
