"""Runs the methods again as trials arrive, on a snapshot and off the analyst's own thread."""

import threading
import time

from rtservice.analyst.analyst import Analyst
from rtservice.analyst.results import run_methods
from rtservice.methods.session import Findings, Session

LEAST_REST_S, REST_PER_WORK = 2.0, 4


class BackgroundMethods:
    def __init__(self, names: tuple[str, ...]) -> None:
        self.latest: dict[str, tuple[int, Findings]] = {name: (0, Findings()) for name in names}
        """By method: how many intervals it had, and what it found."""
        self._studied: object = None
        self._next_s = 0.0
        self._stopped = False

    def keep_up_with(self, analyst: Analyst) -> None:
        watch = analyst.time_cells
        news = (len(watch.intervals), len(analyst.logbook.unit_changes))
        if (
            watch.intervals
            and news != self._studied
            and not self._stopped
            and time.monotonic() >= self._next_s
        ):
            self._studied, self._next_s = news, float("inf")
            threading.Thread(target=self._study, args=(analyst.session(),), daemon=True).start()

    def finish(self, session: Session) -> dict[str, Findings]:
        self._stopped = True
        findings = run_methods(self.latest, session)
        self.latest = {name: (len(session.intervals), found) for name, found in findings.items()}
        return findings

    def _study(self, session: Session) -> None:
        start_s = time.monotonic()
        for name in list(self.latest):
            findings = run_methods([name], session)[name]
            if self._stopped:
                return
            self.latest[name] = (len(session.intervals), findings)
        # Resting in proportion leaves most of the process to sorting and the live verdict.
        self._next_s = time.monotonic() + max(LEAST_REST_S, REST_PER_WORK * (time.monotonic() - start_s))
