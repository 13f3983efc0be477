"""How much work goes into the support vector machines."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Search:
    outer_folds: int | None = 5
    """None holds out each trial in turn."""
    candidates: int = 0
    """Random pairs of C and gamma tried in the inner folds. With none, scikit-learn's defaults stand."""
    most_trials: int | None = 60
    """Of more, an even spread is used."""


QUICK_SEARCH = Search()
PUBLISHED_SEARCH = Search(outer_folds=None, candidates=100, most_trials=None)
"""For 36 trials this fits 3,600 times as many machines."""
