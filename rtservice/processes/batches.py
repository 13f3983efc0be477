"""The messages between the loop and the analyst. Their types bring numba, which no other process needs."""

from dataclasses import dataclass

from hardware_adapters.codec import Codec
from rtservice.loop import records
from rtservice.loop.batch import Batch
from rtservice.processes import messages


@dataclass(frozen=True)
class Handover:
    loop_started_s: float
    """Changes when the loop starts afresh, and so needs every model again."""
    logged: int
    """How many messages the logs of all earlier batches held. Those that went missing are in the journal."""
    batch: Batch


LOOP_CODEC = Codec(messages.VERSION, *messages.TYPES, *records.TYPES, Handover)
