"""What was decided lately, and the phases that it hit."""

import math
from collections import deque

from rtservice.analyst.analyst import Analyst
from rtservice.api import models
from rtservice.stimulation.messages import Decision
from rtservice.stimulation.review import READ_CYCLES, aims_at_phase, phase_hit

SHOWN_DECISIONS, SHOWN_HITS = 100, 1000
SCORED_AT_ONCE = 50


class StimulationViews:
    def __init__(self, analyst: Analyst) -> None:
        self._analyst = analyst
        self._hits: deque[models.PhaseHit] = deque(maxlen=SHOWN_HITS)
        self._scored = 0

    def history(self) -> models.StimulationHistory:
        logbook = self._analyst.logbook
        self._score_more()
        return models.StimulationHistory(
            loopback_latency_ms=logbook.loopback_latencies_ms[-1] if logbook.loopback_latencies_ms else None,
            decisions=[self._view(decision) for decision in logbook.decisions[-SHOWN_DECISIONS:]],
            phases_hit=list(self._hits),
        )

    def _view(self, decision: Decision) -> models.DecisionView:
        rate_hz = self._analyst.setup.info.rate_hz
        outcome, reason = self._analyst.logbook.outcome_of(decision)
        times = {"time_s": decision.sample / rate_hz, "due_s": decision.due_sample / rate_hz}
        return models.DecisionView.model_validate(
            vars(decision) | times | {"outcome": outcome, "reason": reason}
        )

    def _score_more(self) -> None:
        """The true phase is known only some cycles afterwards."""
        analyst = self._analyst
        for decision in analyst.logbook.decisions[self._scored : self._scored + SCORED_AT_ONCE]:
            outcome, _ = analyst.logbook.outcome_of(decision)
            if outcome in ("pulse", "sham") and aims_at_phase(decision):
                due_s = decision.due_sample / analyst.setup.info.rate_hz
                if analyst.time_s < due_s + READ_CYCLES / decision.estimate["theta_hz"]:
                    return
                phase_rad = phase_hit(decision, analyst.field_history.read, analyst.field_filter)
                if not math.isnan(phase_rad):
                    self._hits.append(
                        models.PhaseHit(rule=decision.rule, sham=outcome == "sham", phase_rad=phase_rad)
                    )
            self._scored += 1
