"""All that is known at the end of a recording."""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from hardware_adapters.stream import StreamInfo
from rtservice.analyst.analyst import Analyst
from rtservice.analyst.logbook import Logbook
from rtservice.config import Config
from rtservice.methods.registry import run_method
from rtservice.methods.session import Findings, Session
from rtservice.sorting.sorter import Unit


@dataclass(frozen=True)
class Results:
    name: str
    config: Config
    session: Session
    findings: dict[str, Findings]
    """By method."""
    logbook: Logbook
    warnings: Sequence[str] = ()
    info: StreamInfo | None = None
    """None, like all that follows, for spikes that were sorted elsewhere."""
    regions: Sequence[str] = ()
    units: Sequence[Unit] = ()
    labelled: Callable[[int], np.ndarray] | None = None
    """A channel's spikes, as rows of (sample, unit, live_unit)."""
    theta_hz: dict[str, float] = field(default_factory=dict)
    """By tracked channel."""


def run_methods(names: Iterable[str], session: Session) -> dict[str, Findings]:
    """One method's failure must not cost the others' results."""
    findings = {}
    for name in names:
        try:
            findings[name] = run_method(name, session)
        except Exception as error:
            logging.getLogger(__name__).exception("The method %s failed.", name)
            findings[name] = Findings(notes=[f"It failed: {error!r}."])
    return findings


def results_of(
    analyst: Analyst, session: Session, findings: dict[str, Findings], name: str, warnings: Sequence[str] = ()
) -> Results:
    setup = analyst.setup
    return Results(
        name,
        setup.config,
        session,
        findings,
        analyst.logbook,
        warnings,
        setup.info,
        setup.montage.regions,
        analyst.units(),
        analyst.sorter.labelled if analyst.sorter else None,
        {setup.info.names[channel]: model.theta_hz for channel, model in analyst.phase_models.items()},
    )
