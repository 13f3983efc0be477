"""What the patient is doing. This package also runs on the task laptop."""
