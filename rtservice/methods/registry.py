"""The methods by name. Each is imported only when it is run."""

from collections.abc import Iterable
from difflib import get_close_matches
from importlib import import_module
from typing import TYPE_CHECKING

from task_bridge.errors import InputError

if TYPE_CHECKING:
    from rtservice.methods.session import Findings, Session

_MODULES = {
    "live": "live",
    "umbach": "umbach.time_cells",
    "ramping": "umbach.ramping",
    "precession": "umbach.precession",
    "behavior": "umbach.behavior",
    "reddy": "reddy",
    "cruzado": "cruzado",
    "schonhaut": "schonhaut",
    "decoder": "decoder",
}
METHOD_NAMES = tuple(_MODULES)
"""Those that "all" stands for."""
_MODULES["schonhaut-full"] = "schonhaut.full"
DEFAULT_METHODS = ("live", "umbach")


def checked_methods(names: Iterable[str]) -> tuple[str, ...]:
    """The names in the order given, once each. Commas separate names."""
    text = names if isinstance(names, str) else ",".join(names)
    chosen: list[str] = []
    for name in text.lower().replace(",", " ").split():
        chosen += METHOD_NAMES if name == "all" else [_checked(name)]
    if not chosen:
        raise InputError(f"no method is named; choose from {', '.join(_MODULES)} or all")
    if "schonhaut-full" in chosen:  # the two write the same tables
        chosen = [name for name in chosen if name != "schonhaut"]
    return tuple(dict.fromkeys(chosen))


def is_single_look(method: str) -> bool:
    """Whether its p-values hold only if they are read once."""
    return method != "live"


def run_method(name: str, session: "Session") -> "Findings":
    return import_module(f"rtservice.methods.{_MODULES[_checked(name)]}").run(session)


def _checked(name: str) -> str:
    if name not in _MODULES:
        nearest = get_close_matches(name, (*_MODULES, "all"), n=1, cutoff=0)[0]
        raise InputError(
            f"there is no method {name!r}; the nearest is {nearest!r} (methods: {', '.join(_MODULES)})"
        )
    return name
