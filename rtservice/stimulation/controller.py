"""From signal, task and commands to decisions, all on the sample clock."""

import hashlib
import json
import math
from operator import itemgetter
from typing import Any

from hardware_adapters.stream import StreamInfo
from rtservice.montage import Montage
from rtservice.phase.tracker import Phases, PhaseTracker
from rtservice.signal.discharges import LEARNING_S, Discharge, DischargeDetector
from rtservice.signal.field_potential import Field
from rtservice.signal.spikes import Spikes, Unknown, unit_name
from rtservice.stimulation.custom import CustomRule, describe
from rtservice.stimulation.firing import wire_of
from rtservice.stimulation.gate import Gate
from rtservice.stimulation.messages import (
    Arm,
    Blank,
    Decision,
    Disarm,
    DoseUsed,
    Fault,
    GateChange,
    GateStatus,
    Outcome,
)
from rtservice.stimulation.moment import Moment, Request
from rtservice.stimulation.rule_settings import BurstRuleSettings, SpikeRuleSettings
from rtservice.stimulation.rulebook import ConditionedRule, build_rules
from rtservice.stimulation.settings import StimulationSettings, phase_channels
from rtservice.stimulation.sham import is_sham
from rtservice.stimulation.states import UNKNOWN_LAG_S
from rtservice.stimulation.view import View
from rtservice.time_cells.model import SequenceModel
from task_bridge.events import Event, Interval

DISCHARGE_HOLD_S = 0.6
SEIZURE_HOLD_S = 10.0
GAP_HOLD_S = DISCHARGE_HOLD_S
"""A discharge may have begun in the gap."""
ARTIFACT_HOLD_S = 0.1
REST_S = 0.05
"""A rule that was refused is not heard for this long, so that refusals cannot flood the journal."""
FURTHEST_AHEAD_S = 0.25

# What is learnt at one sample is taken in this order, so that vetoes come before decisions.
_DISCHARGE, _UNKNOWN, _SPIKE, _THETA, _MOMENT = range(5)
_IN_ORDER = itemgetter(0, 1)
_COUNTING_KINDS = {"departure", "decoded_time", "python"}


class Controller:
    def __init__(
        self,
        settings: StimulationSettings,
        subject: str,
        info: StreamInfo,
        montage: Montage,
        tracker: PhaseTracker,
    ) -> None:
        self._settings, self._rate_hz, self._names = settings, info.rate_hz, info.names
        self._view = View(settings, info, tracker)
        self._rules = build_rules(settings.rules, self._names, tracker.samples_per_row / info.rate_hz)
        self.fingerprint = _fingerprint(settings, subject, tracker, self._rules)
        self._gate = Gate(settings, info.rate_hz, self.fingerprint)

        self._awaited = {
            r.unit for r in settings.rules if isinstance(r, SpikeRuleSettings | BurstRuleSettings)
        }
        self._counts_spikes = any(
            part.kind in _COUNTING_KINDS for r in settings.rules for part in (r, *r.during)
        )
        self._awaited_wires = {self._names.index(wire_of(unit)) for unit in self._awaited}
        self._theta_wires = {self._names.index(name) for name in phase_channels(settings)}
        self._named_wires = self._awaited_wires | self._theta_wires
        self._detector = DischargeDetector(tracker.field_filter, montage.bundles, self._theta_wires)
        self._next_sample = self._blanked_until = -1
        self._blind_at = [-math.inf] * len(self._names)
        self._decided: list[Decision | GateChange] = []

    def apply(self, message: Any, sample: int) -> None:
        """Call it between blocks, with a sample from the end of the last one to the start of the next."""
        sample = max(sample, self._next_sample)
        match message:
            case Arm():
                self._gate.arm(message, sample)
            case Disarm():
                self._gate.disarm(message.reason, sample)
            case Fault():
                self._gate.note(message, sample)
            case DoseUsed():
                self._gate.restore(message)
            case Blank():
                if min(sample, message.first_sample) <= max(self._next_sample, self._blanked_until):
                    self._blanked_until = max(self._blanked_until, message.stop_sample)
                self._view.distrust(sample, message.stop_sample)
            case SequenceModel():
                self._view.models[message.interval] = message
            case Event():
                self._view.events.append(message)
            case Interval():
                self._view.see_interval(message)

    def process(
        self,
        first_sample: int,
        stop_sample: int,
        spikes: Spikes,
        unknown: list[Unknown],
        field: Field,
        phases: Phases,
    ) -> list[Decision | GateChange]:
        if first_sample == stop_sample:
            return self._take_decided()
        if first_sample != self._next_sample:
            self._jump_to(first_sample)
        self._next_sample = stop_sample
        news: list[tuple[int, int, Any]] = []
        for discharge in self._detector.process(field):
            news.append((discharge.known_at, _DISCHARGE, discharge))
        for span in unknown:
            news.append((span.known_at, _UNKNOWN, span))
        moments = phases.sample.tolist()
        for row, sample in enumerate(moments if self._theta_wires else ()):
            news.append((sample, _THETA, row))
        if self._view.events:
            moments.append(first_sample)
        if (self._counts_spikes or self._awaited) and len(spikes):
            self._gather_spikes(spikes, news, moments)
        if news or moments:
            news += [(sample, _MOMENT, None) for sample in set(moments)]
            self._take_in_order(news, phases)
        return self._take_decided() if self._decided or self._gate.changes else []

    def _take_decided(self) -> list[Decision | GateChange]:
        decided = [*self._decided, *self._gate.changes]
        self._decided, self._gate.changes = [], []
        return decided

    def may_deliver(self, decision: Decision) -> str | None:
        """None if the pulse may still go; otherwise the reason to drop it."""
        if decision.outcome == "refused":
            return decision.reason
        return self._gate.interrupted_since(decision.sample)

    def status(self, sample: int) -> GateStatus:
        return self._gate.status(sample)

    def _jump_to(self, sample: int) -> None:
        if self._next_sample < 0:
            self._gate.veto("starting", sample, LEARNING_S + DISCHARGE_HOLD_S)
        elif sample > self._blanked_until:
            self._gate.veto("gap", sample, GAP_HOLD_S)
        self._detector.note_gap()
        self._view.see_jump(self._next_sample, sample)

    def _gather_spikes(self, spikes: Spikes, news: list[tuple[int, int, Any]], moments: list[int]) -> None:
        channels = spikes.channel.tolist()
        if not self._counts_spikes and self._awaited_wires.isdisjoint(channels):
            return
        rows = zip(
            spikes.known_at.tolist(), spikes.sample.tolist(), channels, spikes.unit.tolist(), strict=True
        )
        for known_at, sample, channel, number in rows:
            unit = unit_name(self._names[channel], number)
            if unit in self._awaited:
                moments.append(known_at)
            elif not self._counts_spikes:
                continue
            news.append((known_at, _SPIKE, (unit, sample)))

    def _take_in_order(self, news: list[tuple[int, int, Any]], phases: Phases) -> None:
        news.sort(key=_IN_ORDER)
        for sample, kind, item in news:
            if kind == _MOMENT:
                self._ask_rules(sample)
            elif kind == _THETA:
                self._view.see_theta(sample, phases, item)
            elif kind == _SPIKE:
                self._view.see_spike(*item)
            elif kind == _UNKNOWN:
                self._see_unknown(item)
            else:
                self._see_discharge(item)

    def _see_unknown(self, span: Unknown) -> None:
        self._view.see_unknown(span)
        lasts = span.stop_sample - span.first_sample > ARTIFACT_HOLD_S * self._rate_hz
        if span.cause == "artifact":
            self._gate.veto("artifact", span.known_at, UNKNOWN_LAG_S if lasts else ARTIFACT_HOLD_S)
        elif span.cause in ("clipped", "flat") and span.channel in self._named_wires:
            self._gate.veto(f"{span.cause} signal", span.known_at, UNKNOWN_LAG_S)
        if span.cause in ("clipped", "flat", "dead", "excluded") and lasts:
            self._blind_at[span.channel] = span.known_at
            # With no wire left to watch, a seizure would go unseen.
            if min(self._blind_at) > span.known_at - UNKNOWN_LAG_S * self._rate_hz:
                self._gate.veto("every wire is flat or clipped", span.known_at, UNKNOWN_LAG_S, disarms=True)

    def _see_discharge(self, discharge: Discharge) -> None:
        self._gate.veto("discharge", discharge.known_at, DISCHARGE_HOLD_S)
        if discharge.sustained:
            reason = f"sustained epileptiform activity on {discharge.bundle}"
            self._gate.veto(reason, discharge.known_at, SEIZURE_HOLD_S, disarms=True)

    def _ask_rules(self, sample: int) -> None:
        for rule in self._rules:
            moment = self._view.moment(sample, rule.settings.interval)
            try:
                request = rule.ask(moment, self._gate.armed)
                if request is not None and sample >= rule.resting_until:
                    self._decide(sample, rule, request, moment)
            except (Exception, SystemExit) as error:
                # One sample on, so that it also stops a pulse that an earlier rule won at this moment.
                self._gate.disarm(f"rule {rule.settings.name} failed: {describe(error)}", sample + 1)
        self._view.move_on()

    def _decide(self, sample: int, rule: ConditionedRule, request: Request, moment: Moment) -> None:
        settings, interval, objection = self._settings, moment.interval, ""
        due_s = moment.earliest_s if request.due_s is None else request.due_s
        if not moment.earliest_s <= due_s <= moment.time_s + FURTHEST_AHEAD_S:
            objection, due_s = "late" if due_s < moment.earliest_s else "too far ahead", moment.earliest_s
        elif sample < self._view.distrusted.stop:
            objection = "too soon after a pulse"
        due_sample, outcome = round(due_s * self._rate_hz), self._outcome(rule, interval)
        if reason := self._gate.admit(sample, due_sample, objection):
            outcome, rule.resting_until = "refused", sample + round(REST_S * self._rate_hz)
        else:
            rule.triggers += 1
            blank = math.ceil((settings.max_late_ms + settings.blank_ms) / 1000 * self._rate_hz)
            self._view.distrust(sample, due_sample + blank)  # After a sham too, so that the two match.
        estimate = {name: float(value) for name, value in request.estimate.items()}
        place = (interval.kind, interval.trial) if interval else ("", 0)
        decision = Decision(sample, due_sample, rule.settings.name, estimate, outcome, reason, *place)
        self._decided = [*self._take_decided(), decision]

    def _outcome(self, rule: ConditionedRule, interval: Interval | None) -> Outcome:
        """Outside any interval, each trigger is a trial of its own."""
        series, number = (
            (interval.kind, interval.trial) if interval else (rule.settings.name, rule.triggers + 1)
        )
        return "sham" if self._settings.sham and is_sham(self._settings.sham, series, number) else "pulse"


def _fingerprint(
    settings: StimulationSettings, subject: str, tracker: PhaseTracker, rules: list[ConditionedRule]
) -> str:
    sources = [each.rule.digest for each in rules if isinstance(each.rule, CustomRule)]
    approved = [subject, settings.model_dump(mode="json"), tracker.settings.model_dump(mode="json"), sources]
    return hashlib.sha256(json.dumps(approved, sort_keys=True).encode()).hexdigest()[:16]
