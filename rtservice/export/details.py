"""What NWB requires and a recording may not say. Nothing is made up: what is missing is marked unknown."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime

from hardware_adapters.recording import Recording
from rtservice.store.signal_file import read_description
from task_bridge.errors import InputError

UNKNOWN_SUBJECT, UNKNOWN_SEX, ANY_AGE = "unknown", "U", "P0D/"
UNKNOWN_START = datetime(1970, 1, 1, tzinfo=UTC)
_YEARS = r"\d{1,3}(?:\.\d+)?"
_DURATION = rf"P(?=\d)(?:{_YEARS}Y)?(?:\d+M)?(?:\d+W)?(?:\d+D)?"


@dataclass(frozen=True)
class Details:
    subject: str = UNKNOWN_SUBJECT
    age: str = ANY_AGE
    """An ISO 8601 duration, or a range of two."""
    sex: str = UNKNOWN_SEX
    species: str | None = None
    start: datetime = UNKNOWN_START

    def unknown(self) -> list[str]:
        """By the names of their options."""
        options = {
            "subject": "subject",
            "age": "age",
            "sex": "sex",
            "species": "species",
            "start": "start-time",
        }
        return [option for name, option in options.items() if getattr(self, name) == getattr(Details, name)]


def details_of(
    recording: Recording,
    subject: str | None = None,
    age: str | None = None,
    sex: str | None = None,
    species: str | None = None,
    start_time: str | None = None,
) -> Details:
    """One of our own recordings knows its subject, and when it began unless it is itself a replay."""
    held = read_description(recording.path)[1] if recording.format == "rtservice" else {}
    start_time = start_time or (held.get("started") if held.get("kind") != "replay" else None)
    return Details(
        subject or held.get("subject") or UNKNOWN_SUBJECT,
        _age(age) if age else ANY_AGE,
        _sex(sex) if sex else UNKNOWN_SEX,
        species or None,
        _start(start_time) if start_time else UNKNOWN_START,
    )


def _age(text: str) -> str:
    age = text.strip().upper()
    if re.fullmatch(rf"{_YEARS}(-{_YEARS})?", age):
        return "/".join(f"P{years}Y" for years in age.split("-"))
    if not re.fullmatch(rf"{_DURATION}(/({_DURATION})?)?", age):
        raise InputError(f"the age {text!r} is not years (34), a range (30-40) or ISO 8601 (P34Y, P90Y/)")
    return age


def _sex(text: str) -> str:
    if text.lower() not in ("m", "f", "o", "u", "male", "female", "other", "unknown"):
        raise InputError(f"the sex {text!r} is none of M, F, O (other) and U (unknown)")
    return text[0].upper()


def _start(text: str) -> datetime:
    try:
        start = datetime.fromisoformat(text)
    except ValueError:
        start = None
    if start is None or start.tzinfo is None:
        raise InputError(f"the start time {text!r} needs a date, time and zone, like 2024-03-01T14:30+01:00")
    if start > datetime.now(UTC):
        raise InputError(f"the start time {text} lies in the future: give the right one with --start-time")
    return start
