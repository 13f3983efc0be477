"""What each unit of one recording was found to respond to."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from rtservice.methods.session import Findings
from rtservice.time_cells.evidence import ALPHA

TIME_CELL, RAMPING_CELL, PRECESSION = "time cell", "ramping cell", "precession"
_PAPERS_TERMS = ("time", "event", "place", "time x event", "time x place", "event x place")


@dataclass(frozen=True)
class Response:
    """One test of one unit."""

    unit: str
    region: str
    method: str
    interval: str
    measure: str
    significant: bool
    """By the method as published."""
    calibrated: bool
    """By its shuffle at 5%, where it offers one: some published tests pass more than that by chance."""


def responses_in(findings: Mapping[str, Findings], regions: Mapping[str, str]) -> list[Response]:
    """`regions` names the units that count."""
    return [
        Response(unit, regions[unit], method, interval, measure, bool(significant), bool(calibrated))
        for method, found in findings.items()
        for unit, interval, measure, significant, calibrated in _tests(method, found)
        if unit in regions
    ]


def _tests(method: str, found: Findings) -> Iterator[tuple[str, str, str, bool, bool]]:
    for verdict in found.verdicts:
        shuffle_p = verdict.shuffle_p_value
        calibrated = verdict.is_time_cell if shuffle_p is None else shuffle_p < ALPHA
        measure = RAMPING_CELL if method == "ramping" else TIME_CELL
        yield verdict.unit, verdict.interval, measure, verdict.is_time_cell, calibrated
    tables: Mapping[str, list[Any]] = found.tables
    for row in tables.get("precession", ()):
        yield row["unit"], row["interval"], PRECESSION, row["precesses"], row["shuffle_p_value"] < ALPHA
    for row in tables.get("schonhaut_effects", ()):
        if row["term"] in _PAPERS_TERMS and row["degrees"]:
            yield row["unit"], row["intervals"], row["term"], row["p_value"] < ALPHA, row["p_value"] < ALPHA
