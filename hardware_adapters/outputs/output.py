"""What every output offers, and the one that drives nothing."""

import logging
from typing import Protocol

STALLED_S = 0.02
"""What has not left by then is stuck."""


class Output(Protocol):
    """Only `open` and `close` may wait. Failures raise AdapterError, at the next call if they come late."""

    real: bool
    """Whether anything outside the service can see a trigger."""

    def open(self) -> None:
        """Leaves the line low."""

    def raise_line(self, label: str) -> None:
        """The label names the rule, for outputs that can carry it."""

    def lower_line(self) -> None:
        """Harmless when the line is low or the output is closed."""

    def check(self) -> None:
        """Called soon after each pulse. It raises if that did not leave, and keeps it from leaving later."""

    def close(self) -> None:
        """Leaves the line low, or says that it could not. It may be called again."""


class LogOutput:
    real = False

    def open(self) -> None:
        pass

    def raise_line(self, label: str) -> None:
        logging.getLogger(__name__).info("Trigger from %s", label)

    def lower_line(self) -> None:
        pass

    def check(self) -> None:
        pass

    def close(self) -> None:
        pass
