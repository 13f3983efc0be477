"""What the patient is doing. This package also runs on the task laptop. Only `Markers` is public."""

from task_bridge.markers import Markers

__all__ = ["Markers"]
