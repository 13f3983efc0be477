"""From what a person typed to a pydantic model, or to one line that says what is wrong."""

import difflib
import re
from collections.abc import Iterable, Mapping
from types import UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, ValidationError

from task_bridge.errors import InputError
from task_bridge.text import plain_name

Model = TypeVar("Model", bound=BaseModel)

_MAX_PROBLEMS_SHOWN = 3
_UNION_TAG = re.compile(r"(literal|tuple|list|dict|function-\w+)\[.*\]|(constrained-)?(str|int|float|bool)")
_DECIMAL_COMMA = re.compile(r"\s*[-+]?(?![1-9]\d{0,2},\d{3}\b)\d+,\d+\s*")


def validated(model_class: type[Model], data: Any, where: object) -> Model:
    """Names of settings and of fixed choices may differ in letter case and spacing. `where` leads errors."""
    speller = _Speller(str(where))
    try:
        return model_class.model_validate(speller.respell(model_class, data))
    except ValidationError as error:
        # A misspelt name also makes the right one missing, so it is the more useful to hear of first.
        problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        lines = list(dict.fromkeys(speller.describe(problem) for problem in problems))
        if len(lines) > _MAX_PROBLEMS_SHOWN:
            lines[_MAX_PROBLEMS_SHOWN:] = [f"and {len(lines) - _MAX_PROBLEMS_SHOWN} more"]
        raise InputError(" ".join(f"{where}: {'; '.join(lines)}".split())) from None


def nearest(name: str, valid: Iterable[str]) -> str:
    return next(iter(difflib.get_close_matches(plain_name(name), list(valid), n=1, cutoff=0)), "")


class _Speller:
    """Walks data beside its types, so that keys which are the user's own names stay as they are."""

    def __init__(self, where: str) -> None:
        self._where = where
        self._nearest: dict[str, str] = {}

    def respell(self, annotation: Any, value: Any) -> Any:
        options = _options(annotation)
        if isinstance(value, str):
            return _respell_text(options, value)
        if isinstance(value, Mapping):
            models = [kind for kind in options if _is_model(kind)]
            if models:
                return self._respell_model(max(models, key=lambda model: _likeness(model, value)), value)
        for arguments in filter(None, map(get_args, options)):
            if isinstance(value, Mapping):
                return {key: self.respell(arguments[-1], item) for key, item in value.items()}
            if isinstance(value, list):
                return [self.respell(arguments[0], item) for item in value]
        return value

    def describe(self, problem: Mapping[str, Any]) -> str:
        parts = [str(part + 1 if isinstance(part, int) else part) for part in problem["loc"]]
        place = ".".join(part for part in parts if not _UNION_TAG.fullmatch(part))
        if problem["type"] == "extra_forbidden":
            suggestion = self._nearest.get(problem["loc"][-1])
            return f"unknown setting {place}" + (f" (the nearest is {suggestion})" if suggestion else "")
        if problem["type"] == "missing":
            return f"{place} is missing"
        if isinstance(problem["input"], str | int | float):
            place += f" = {problem['input']!r:.60}"
        message = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
        return f"{place}: {message}" if place else message

    def _respell_model(self, model: type[BaseModel], values: Mapping[Any, Any]) -> dict[Any, Any]:
        annotations = {field.alias or name: field.annotation for name, field in model.model_fields.items()}
        names = {plain_name(name): name for name in annotations}
        respelt = {}
        for key, value in values.items():
            name = names.get(plain_name(str(key)))
            if name is None:
                self._nearest[key] = " or ".join(_homes(str(key), annotations)) or nearest(
                    str(key), annotations
                )
                respelt[key] = value
            elif name in respelt:
                raise InputError(f"{self._where}: {name} is set twice, once as {key!r}: keep one")
            else:
                respelt[name] = self.respell(annotations[name], value)
        return respelt


def _homes(key: str, annotations: Mapping[str, Any]) -> list[str]:
    """The full names of a setting that was written above its group."""
    name = plain_name(key)
    return [
        f"{group}.{name}"
        for group, annotation in annotations.items()
        if any(_is_model(kind) and name in kind.model_fields for kind in _options(annotation))
    ]


def _is_model(kind: Any) -> bool:
    return get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, BaseModel)


def _options(annotation: Any) -> list[Any]:
    if get_origin(annotation) is Annotated:
        return _options(get_args(annotation)[0])
    if get_origin(annotation) in (Union, UnionType):
        return [option for member in get_args(annotation) for option in _options(member)]
    return [annotation]


def _choices(options: list[Any]) -> dict[str, str]:
    literals = [choice for kind in options if get_origin(kind) is Literal for choice in get_args(kind)]
    return {plain_name(choice): choice for choice in literals if isinstance(choice, str)}


def _respell_text(options: list[Any], text: str) -> str | list[str]:
    if float in options and str not in options and _DECIMAL_COMMA.fullmatch(text):
        return text.replace(",", ".")
    if choice := _choices(options).get(plain_name(text)):
        return choice
    items = [
        item for kind in options if get_origin(kind) in (tuple, list) for item in _options(get_args(kind)[0])
    ]
    if str not in options and (str in items or _choices(items)):
        return [_choices(items).get(plain_name(text), text.strip())]
    return text.strip()


def _likeness(model: type[BaseModel], values: Mapping[Any, Any]) -> tuple[int, int]:
    """Which member of a union was meant: the one whose tag fits, else the one that knows most keys."""
    given = {plain_name(str(key)): plain_name(str(value)) for key, value in values.items()}
    known = {name: field for name, field in model.model_fields.items() if name in given}
    tags = sum(given[name] in _choices(_options(field.annotation)) for name, field in known.items())
    return tags, len(known)
