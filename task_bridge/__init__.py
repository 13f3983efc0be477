"""What the patient is doing. This package also runs on the task laptop."""

from task_bridge.markers import Markers, play

__all__ = ["Markers", "play"]
