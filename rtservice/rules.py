"""What a lab's own stimulation rule needs."""

from rtservice.stimulation.moment import Moment, Request

__all__ = ["Moment", "Request"]
