"""The messages between the loop and the analyst. Their types bring numba, which no other process needs."""

from dataclasses import dataclass

from hardware_adapters.codec import Codec
from rtservice.loop import records
from rtservice.loop.batch import Batch
from rtservice.phase.tracker import Phases
from rtservice.processes import messages
from rtservice.signal.field_potential import Field
from rtservice.signal.spikes import Spikes, Unknown


@dataclass(frozen=True)
class Handover:
    run: float
    """Changes when the loop starts afresh, and so needs every model again."""
    batch: Batch


LOOP_CODEC = Codec(
    messages.VERSION, *messages.TYPES, *records.TYPES, Handover, Batch, Spikes, Unknown, Field, Phases
)
