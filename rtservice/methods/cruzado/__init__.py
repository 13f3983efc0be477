"""Cruzado et al. 2020: maximum-likelihood time fields, their compression, and cross-temporal decoding."""

from collections.abc import Sequence

import numpy as np
from scipy.stats import kstest, linregress

from rtservice.methods.binning import Floats, by_kind, lacking, ratio, seeded, spans_of, typical_duration_s
from rtservice.methods.cruzado.decoding import decode
from rtservice.methods.cruzado.likelihood import Fit
from rtservice.methods.cruzado.time_cells import BINS, Tests, examine, stimuli_of
from rtservice.methods.rates import elapsed_edges, known_mean, rates_hz
from rtservice.methods.session import Findings, Matrix, Row, Session, Train, Verdict

SHUFFLES = 500
FEWEST_CELLS = 3
HEAT_MAP_BINS = 25


def run(session: Session) -> Findings:
    found = Findings(notes=lacking(session))
    if found.notes:
        return found
    for kind, intervals in by_kind(session.intervals).items():
        spans_s, stimuli = spans_of(intervals), stimuli_of(intervals, session.covariates.get("item", ()))
        edges_s, duration_s = elapsed_edges(spans_s, BINS), typical_duration_s(spans_s)
        turns = seeded("cruzado", kind).random((SHUFFLES, len(intervals)))
        names, cells = sorted(set(stimuli.tolist()) - {""}), []
        for train in session.trains:
            tests = examine(train, edges_s, stimuli, turns)
            if tests is None:
                found.verdicts.append(Verdict(train.unit, kind, 1.0, False, None, 1.0))
                continue
            peak_s = float(np.clip(tests.fit.centre, 0, 1)) * duration_s
            found.verdicts.append(
                Verdict(train.unit, kind, tests.p_value, tests.is_time_cell, peak_s, tests.shuffle_p_value)
            )
            _add_rows({"unit": train.unit, "interval": kind}, tests, names, duration_s, found)
            cells += [(tests.fit, train)] if tests.is_time_cell else []
        if len(intervals) < 2:
            found.notes.append(f"{kind}: the test needs an odd and an even trial.")
        _add_compression(kind, sorted(cells, key=lambda cell: cell[0].centre), spans_s, found)
        if names:
            decode(kind, session.trains, spans_s, stimuli, found)
        else:
            found.notes.append(
                f"{kind}: stimulus-specific fields and decoding need two conditions that recur."
            )
    return found


def _add_rows(whose: Row, tests: Tests, stimuli: Sequence[str], duration_s: float, found: Findings) -> None:
    fit, bins_per_s = tests.fit, BINS / duration_s
    found.tables.setdefault("cruzado_fields", []).append(
        {
            **whose,
            "peak_s": fit.centre * duration_s,
            "sd_s": fit.sd * duration_s,
            "baseline_hz": fit.baseline * bins_per_s,
            "amplitude_hz": fit.amplitudes[0] * bins_per_s,
            "constant_nll": tests.constant_negative_log_likelihood,
            "field_nll": fit.negative_log_likelihood,
            "odd_p_value": tests.odd_p_value,
            "even_p_value": tests.even_p_value,
            "is_excluded": tests.is_excluded,
            "is_time_cell": tests.is_time_cell,
            "stimulus_p_value": tests.stimulus_p_value,
            "is_stimulus_specific": tests.is_stimulus_specific,
        }
    )
    if own := tests.by_stimulus:
        shared = {**whose, "peak_s": own.centre * duration_s, "sd_s": own.sd * duration_s}
        found.tables.setdefault("cruzado_stimuli", []).extend(
            {**shared, "stimulus": stimulus, "amplitude_hz": amplitude * bins_per_s}
            for stimulus, amplitude in zip(stimuli, own.amplitudes, strict=True)
        )


def _add_compression(kind: str, cells: list[tuple[Fit, Train]], spans_s: Floats, found: Findings) -> None:
    centres, sds = [fit.centre for fit, _ in cells], [fit.sd for fit, _ in cells]
    if len(set(centres)) < FEWEST_CELLS:
        found.notes.append(f"{kind}: compression needs {FEWEST_CELLS} time cells.")
        return
    duration_s = typical_duration_s(spans_s)
    line, uniform = linregress(centres, sds), kstest(centres, "uniform")
    widths_vary = np.ptp(sds) > 0
    found.tables.setdefault("cruzado_compression", []).append(
        {
            "interval": kind,
            "time_cells": len(cells),
            "width_slope": float(line.slope),
            "width_intercept_s": float(line.intercept) * duration_s,
            "width_r_squared": float(line.rvalue) ** 2 if widths_vary else None,
            "width_p_value": float(line.pvalue) if widths_vary else None,
            "uniform_ks": float(uniform.statistic),
            "uniform_p_value": float(uniform.pvalue),
        }
    )
    edges_s = elapsed_edges(spans_s, HEAT_MAP_BINS)
    rates = np.array([known_mean(rates_hz(train, edges_s), 0) for _, train in cells])
    values = ratio(rates, np.fmax.reduce(rates, axis=1, keepdims=True))
    title = f"Cruzado: time cells in {kind}, sorted by fitted peak"
    found.matrices.append(
        Matrix(title, values, "Rate / peak rate", "Time cell", "Time (s)", (0, len(cells)), (0, duration_s))
    )
