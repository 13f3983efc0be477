"""Which bundle and brain region each wire belongs to."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from hardware_adapters.names import listed
from hardware_adapters.stream import WIRES_PER_BUNDLE
from task_bridge.errors import InputError
from task_bridge.tables import read_table

_NUMBERED = re.compile(r"(.*?)(\d+)\D{0,4}")
_WITH_INPUT_NUMBER = re.compile(r"(.*\d)[-_ ]\d+")


@dataclass(frozen=True)
class Montage:
    """One entry for each channel. A region is empty where it is not known."""

    bundles: tuple[str, ...]
    regions: tuple[str, ...]


def montage_for(names: Sequence[str], path: Path | None) -> Montage:
    """What the file does not say of a channel's bundle comes from the channel's name."""
    bundles, regions = _bundles_from(names), [""] * len(names)
    if path is not None:
        for channel, (bundle, region) in _read(path, names).items():
            bundles[channel], regions[channel] = bundle or bundles[channel], region
    return Montage(tuple(bundles), tuple(regions))


def montage_warnings(names: Sequence[str], path: Path | None) -> list[str]:
    """A misspelt name or an emptied cell would otherwise change the referencing unnoticed."""
    if path is None:
        return []
    entries = _read(path, names)
    gives_bundles = any(bundle for bundle, _ in entries.values())
    left = [
        name for at, name in enumerate(names) if at not in entries or (gives_bundles and not entries[at][0])
    ]
    return [f"{path} gives no bundle for {listed(left)}: their names decide it."] if left else []


def _bundles_from(names: Sequence[str]) -> list[str]:
    """Names are a stem and a wire's number, which some labs follow with the input's number (LAH1-033)."""
    trimmed = [found[1] if (found := _WITH_INPUT_NUMBER.fullmatch(name)) else name for name in names]
    bundles = _by_stem(names)
    return _by_stem(trimmed) if len(set(bundles)) == len(names) == len(set(trimmed)) else bundles


def _by_stem(names: Sequence[str]) -> list[str]:
    numbers: dict[str, dict[int, int]] = defaultdict(dict)
    for channel, name in enumerate(names):
        if found := _NUMBERED.fullmatch(name):
            numbers[found[1]][channel] = int(found[2])
    bundles = list(names)
    for stem, wires in numbers.items():
        origin = min(1, *wires.values())
        is_one_bundle = max(wires.values()) - origin <= WIRES_PER_BUNDLE  # a ninth wire is its reference
        for channel, number in wires.items():
            first = number - (number - origin) % WIRES_PER_BUNDLE
            eight = f"{stem}{first}-{first + WIRES_PER_BUNDLE - 1}"
            bundles[channel] = (is_one_bundle and stem.rstrip("-_ ")) or eight
    return bundles


def _read(path: Path, names: Sequence[str]) -> dict[int, tuple[str, str]]:
    """Rows for other channels are passed over, since one montage may serve several recordings."""
    table = read_table(path, ["channel"])
    if not {"bundle", "region"} & set(table.columns):
        raise InputError(f"{path} has no column bundle or region: its columns are {', '.join(table.columns)}")
    columns = [
        table.texts(name) if name in table.columns else [""] * len(table) for name in ("bundle", "region")
    ]
    spellings: dict[str, str] = {}
    channels = {name.casefold(): index for index, name in enumerate(names)}
    channels |= {name: index for index, name in enumerate(names)}
    entries: dict[int, tuple[str, str]] = {}
    for row, (name, bundle, region) in enumerate(zip(table.texts("channel"), *columns, strict=True)):
        channel = channels.get(name, channels.get(name.casefold()))
        entry = spellings.setdefault(bundle.casefold(), bundle), region
        if channel is not None and entries.setdefault(channel, entry) != entry:
            raise InputError(f"{table.where(row)}: {name} was already given another bundle or region")
    if not entries:
        raise InputError(f"{path} names none of the recording's channels, which begin {', '.join(names[:4])}")
    return entries
