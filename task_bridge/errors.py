"""The error that users' files and settings raise."""


class InputError(ValueError):
    """A file or setting cannot be used. The message is one line that names the cause."""
