"""Which trials are sham."""

from random import Random

from rtservice.stimulation.settings import Sham


def is_sham(sham: Sham, series: str, number: int) -> bool:
    """Each run of `in_every` numbers, counted from 1, holds exactly `trials` shams, in its own order."""
    run, place = divmod(number - 1, sham.in_every)
    lots = Random(f"{sham.seed}/{series}/{run}")  # Python keeps `random()` the same in every version.
    draws = [lots.random() for _ in range(sham.in_every)]
    return sum(draw < draws[place] for draw in draws) < sham.trials
