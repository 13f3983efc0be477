"""The file that carries a patient's templates from one task to the next."""

from dataclasses import dataclass

import numpy as np

from hardware_adapters.codec import Codec, MalformedError
from rtservice.signal.matching import MOST_TEMPLATES
from rtservice.signal.settings import SpikeSettings
from rtservice.signal.spikes import Template, Window
from rtservice.sorting.space import Space
from task_bridge.errors import InputError

VERSION = 1
RATE_TOLERANCE = 0.001
"""Rates come from timestamps, and so differ a little between recordings of one amplifier."""
MOST_UNIT = 1_000_000


@dataclass(frozen=True)
class SavedWire:
    name: str
    space: Space
    templates: tuple[Template, ...]


@dataclass(frozen=True)
class SavedTemplates:
    rate_hz: float
    low_hz: float
    high_hz: float
    wires: tuple[SavedWire, ...]


_CODEC = Codec(VERSION, SavedTemplates, SavedWire, Space, Window, Template)


def pack(wires: list[SavedWire], rate_hz: float, band: SpikeSettings) -> bytes:
    return _CODEC.pack(SavedTemplates(rate_hz, band.low_hz, band.high_hz, tuple(wires)))


def unpack(content: bytes, rate_hz: float, band: SpikeSettings) -> tuple[SavedWire, ...]:
    try:
        saved = _CODEC.unpack(content)
        saved_rate_hz, low_hz, high_hz = float(saved.rate_hz), float(saved.low_hz), float(saved.high_hz)
        is_same_rate = abs(saved_rate_hz / rate_hz - 1) <= RATE_TOLERANCE
        is_sound = not is_same_rate or all(_is_sound(wire, Window.at(rate_hz)) for wire in saved.wires)
    except MalformedError as error:
        raise InputError(f"these are not saved templates: {error}") from None
    except (AttributeError, TypeError, ValueError):
        is_sound = False
    if not is_sound:
        raise InputError("the saved templates are damaged: save them again")
    if not is_same_rate:
        raise InputError(
            f"the templates were learnt at {saved_rate_hz:g} Hz, but this signal is at {rate_hz:g} Hz"
        )
    if (low_hz, high_hz) != (band.low_hz, band.high_hz):
        raise InputError(
            f"the templates were learnt in a band of {low_hz:g}-{high_hz:g} Hz, "
            f"but the spike band is set to {band.low_hz:g}-{band.high_hz:g} Hz"
        )
    return saved.wires


def _is_sound(wire: SavedWire, window: Window) -> bool:
    """The loop's kernels check nothing, so all that reaches them is checked here."""
    space = wire.space
    return bool(
        isinstance(wire.name, str)
        and space.window == window
        and np.shape(space.whitening) == (window.taps,)
        and np.isfinite([*space.whitening, space.noise_uv, space.noise_energy]).all()
        and len(wire.templates) <= MOST_TEMPLATES
        and all(
            isinstance(t.unit, int)
            and 0 <= t.unit <= MOST_UNIT
            and (t.waveform_uv.shape, t.waveform_uv.dtype) == ((window.width,), np.float32)
            and 0 < np.abs(t.waveform_uv).max() < 1e5
            and all(
                1e-6 < x < 1e12 for x in (t.share, t.scale_sd, t.least_scale, t.most_scale, t.most_misfit)
            )
            for t in wire.templates
        )
    )
