"""Creating files without ever replacing one."""

from collections.abc import Iterable
from pathlib import Path

from hardware_adapters.stream import AdapterError


def create_all(paths: Iterable[Path]) -> None:
    """Make every file, empty, or none of them."""
    made: list[Path] = []
    for path in paths:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch(exist_ok=False)
        except OSError as error:
            for empty in made:
                empty.unlink()
            cause = "it exists already and is left as it is" if path.exists() else error.strerror
            raise AdapterError(f"Cannot write {path}: {cause}.") from error
        made.append(path)
