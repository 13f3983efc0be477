"""How old a live block really is."""

from hardware_adapters.stream import Block

MOST_DRIFT = 500e-6
LONG_GAP_S = 0.05


class PromptArrival:
    """A block that sat in a network buffer looks fresh when it is read; the sample clock shows otherwise.

    This follows the earliest arrivals, and gives each block the time at which it would have come unhindered.
    """

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._stop_sample, self._prompt_s = 0, float("inf")

    def __call__(self, block: Block) -> float:
        # A long gap may be a restart of the device, whose length is only estimated.
        if block.first_sample - self._stop_sample > LONG_GAP_S * self._rate_hz:
            self._prompt_s = float("inf")
        elapsed_s = (block.stop_sample - self._stop_sample) / self._rate_hz
        self._stop_sample = block.stop_sample
        self._prompt_s = min(self._prompt_s + elapsed_s * (1 + MOST_DRIFT), block.arrival_s)
        return self._prompt_s
