"""States of the time-cell sequence, which can trigger as they begin or hold another rule to them."""

import math
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rtservice.stimulation.moment import Moment, Request
from rtservice.stimulation.rule_settings import DecodedTimeState, DepartureState, TimeFieldState
from rtservice.time_cells.decoder import STEP_S, OnlineDecoder
from rtservice.time_cells.model import SequenceModel
from task_bridge.events import Interval

SPIKE_LAG_S = 0.005
UNKNOWN_LAG_S = 0.25
"""A wire that goes blind is reported within this time."""
LONGEST_LAG_S = 1.0


class Finding(NamedTuple):
    occasion: Hashable
    """Tells the occasions of one interval apart."""
    estimate: dict[str, float]


class State:
    """Begins anew with each interval, and never holds outside the length that the model knows."""

    def __init__(self, min_trials: int) -> None:
        self._min_trials = min_trials
        self._interval: Interval | None = None
        self._asked: set[Hashable] = set()
        self._steps_done = 0

    def look(self, moment: Moment) -> Finding | None:
        interval, model = moment.interval, moment.model
        if interval is None or model is None or model.trials < self._min_trials:
            return None
        if interval is not self._interval:
            self._interval, self._asked, self._steps_done = interval, set(), 0
            self._begin(model)
        if not 0 <= moment.earliest_s - interval.start_s < model.duration_s:
            return None
        return self._look(moment, model, interval.start_s)

    def ask(self, moment: Moment) -> Request | None:
        finding = self.look(moment)
        if finding is None or finding.occasion in self._asked:
            return None
        self._asked.add(finding.occasion)
        return Request(finding.estimate)

    def _begin(self, model: SequenceModel) -> None:
        raise NotImplementedError

    def _look(self, moment: Moment, model: SequenceModel, start_s: float) -> Finding | None:
        raise NotImplementedError

    def _new_steps(
        self, moment: Moment, units: Sequence[str], start_s: float, step_s: float, lag_s: float
    ) -> Iterator[tuple[float, np.ndarray, np.ndarray]]:
        """The middle of each step that has ended since the last call, with its counts and known seconds."""
        elapsed_s = moment.time_s - start_s
        first = max(self._steps_done, math.ceil((elapsed_s - LONGEST_LAG_S) / step_s))
        self._steps_done = max(self._steps_done, int((elapsed_s - lag_s) / step_s))
        for step in range(first, self._steps_done):
            from_s = start_s + step * step_s
            yield (step + 0.5) * step_s, *moment.count_spikes(units, from_s, from_s + step_s)


class InTimeField(State):
    def __init__(self, settings: TimeFieldState) -> None:
        super().__init__(settings.min_trials)
        self._unit = settings.unit

    def _begin(self, model: SequenceModel) -> None:
        fields = [field for field in model.fields if self._unit in (None, field.unit)]
        self._fields = sorted(fields, key=lambda field: -field.start_s)

    def _look(self, moment: Moment, model: SequenceModel, start_s: float) -> Finding | None:
        elapsed_s = moment.earliest_s - start_s
        for field in self._fields:
            if field.start_s <= elapsed_s < field.end_s:
                estimate = {
                    "elapsed_s": elapsed_s,
                    "field_start_s": field.start_s,
                    "field_end_s": field.end_s,
                }
                return Finding(field.start_s, estimate)
        return None


class Departure(State):
    """Page's CUSUM of the Poisson evidence that the confirmed time cells fire at their mean rates."""

    def __init__(self, settings: DepartureState) -> None:
        super().__init__(settings.min_trials)
        self._needed = math.log(settings.odds)

    def _begin(self, model: SequenceModel) -> None:
        confirmed = {field.unit for field in model.fields}
        rows = [row for row, unit in enumerate(model.units) if unit in confirmed]
        self._units, self._usual_hz = [model.units[row] for row in rows], model.rates_hz[rows]
        self._mean_hz = self._usual_hz.mean(axis=1)
        self._log_odds = 0.0

    def _look(self, moment: Moment, model: SequenceModel, start_s: float) -> Finding | None:
        bin_s = model.duration_s / model.rates_hz.shape[1]
        step_s = bin_s / math.ceil(bin_s / STEP_S)
        for middle_s, counts, known_s in self._new_steps(moment, self._units, start_s, step_s, UNKNOWN_LAG_S):
            usual_hz = self._usual_hz[:, int(middle_s / bin_s)]
            evidence = counts * np.log(self._mean_hz / usual_hz) - known_s * (self._mean_hz - usual_hz)
            self._log_odds = max(0.0, self._log_odds + float(evidence.sum()))
        return Finding(None, {"log_odds": self._log_odds}) if self._log_odds >= self._needed else None


class DecodedTime(State):
    def __init__(self, settings: DecodedTimeState) -> None:
        super().__init__(settings.min_trials)
        self._settings = settings

    def _begin(self, model: SequenceModel) -> None:
        self._decoder, self._seeing = OnlineDecoder(model), False

    def _look(self, moment: Moment, model: SequenceModel, start_s: float) -> Finding | None:
        decoder, settings = self._decoder, self._settings
        step_s = min(STEP_S, model.duration_s / model.rates_hz.shape[1])
        for _, counts, known_s in self._new_steps(moment, model.units, start_s, step_s, SPIKE_LAG_S):
            decoder.step(counts, known_s, step_s)
            self._seeing = bool(known_s.any())
        in_range = settings.from_s <= decoder.elapsed_s <= settings.to_s
        if self._seeing and in_range and decoder.confidence >= settings.min_confidence:
            return Finding(None, {"decoded_s": decoder.elapsed_s, "decoded_confidence": decoder.confidence})
        return None


def state_for(settings: TimeFieldState | DepartureState | DecodedTimeState) -> State:
    if isinstance(settings, TimeFieldState):
        return InTimeField(settings)
    return Departure(settings) if isinstance(settings, DepartureState) else DecodedTime(settings)
