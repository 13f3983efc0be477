"""Everything that goes into a folder of results."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from rtservice.analyst.results import Results
from rtservice.report.tables import write_tables


def write_results(folder: Path, results: Results) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    write_tables(folder, results)


def summary(results: Results) -> Iterator[str]:
    """A few lines for the terminal."""
    trains, intervals = len(results.session.trains), len(results.session.intervals)
    yield f"{trains} spike trains and {intervals} complete intervals in {results.session.duration_s:.0f} s."
    for method, findings in results.findings.items():
        cells = Counter(verdict.interval for verdict in findings.verdicts if verdict.is_time_cell)
        for interval, tested in Counter(verdict.interval for verdict in findings.verdicts).items():
            yield f"{method}, {interval}: {cells[interval]} of {tested} are time cells."
