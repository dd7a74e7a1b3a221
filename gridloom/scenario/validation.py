"""Check a document against the schema, and keep whatever is sound for the checks that follow."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, Tag, ValidationError
from pydantic_core import ErrorDetails

from gridloom.control.forecasts.spec import FORECAST_SPECS
from gridloom.control.spec import CONTROLLER_SPECS
from gridloom.errors import InputError, nearest, suggest
from gridloom.scenario.document import Document, Place, plain
from gridloom.scenario.schema import DEVICE_SECTIONS, ScenarioSpec

OptionsT = TypeVar("OptionsT", bound=BaseModel)
Checking = Callable[..., AbstractContextManager[None]]
"""Called with a place, it notes the errors raised inside it."""

_NAMED_SECTIONS = (*DEVICE_SECTIONS, "events", "expectations", "simulators")
_STAND_IN_TIME = {"start": "2000-01-01", "days": 1, "step": "1s"}


class Problems:
    """Every fault of one scenario, so that all are reported at once."""

    def __init__(self, document: Document) -> None:
        self._document = document
        self._found: dict[tuple[Place, str], None] = {}

    def add(self, place: Place, cause: str) -> None:
        self._found[place, cause] = None

    def has(self, place: Place) -> bool:
        return any(found == place for found, _ in self._found)

    @contextmanager
    def at(self, *place: str | int) -> Iterator[None]:
        """Note an `InputError` raised inside, and carry on after the block."""
        try:
            yield
        except InputError as error:
            for cause in error.problems:
                self.add(place, cause)

    def raise_if_any(self) -> None:
        if self._found:
            found = sorted(self._found, key=lambda problem: self._document.line(problem[0]))
            raise InputError(*(self._document.message(*problem) for problem in found))


def validate(document: Document, problems: Problems) -> tuple[ScenarioSpec, dict[Place, Any]]:
    """The scenario without its faulty sections and devices, and those parts as they were given."""
    data = plain(document.data)
    set_aside: dict[Place, Any] = {}
    while True:
        try:
            return ScenarioSpec.model_validate(data), set_aside
        except ValidationError as failure:
            errors = failure.errors()
        # A misspelt key is put right first, so that it causes no error but its own.
        unknown = [error for error in errors if error["type"] == "extra_forbidden"]
        for error in unknown:
            place, keys = _locate(error, data)
            problems.add(place, f"unknown key; {suggest(str(place[-1]), keys)}")
            section = _at(data, place[:-1])
            value = section.pop(place[-1])
            if meant := nearest(str(place[-1]), keys):
                section.setdefault(meant, value)
                document.rename(place, (*place[:-1], meant))
        if unknown:
            continue
        located = [(_locate(error, data)[0], error) for error in errors]
        for place, error in located:
            where, cause = _describe(place, error)
            if error["type"] == "missing" and (meant := _name_meant(document, place)):
                cause += f"; '{place[1]}' is a new name, so did you mean '{meant}'?"
            problems.add(where, cause)
        for part in {place[: 2 if place[0] in _NAMED_SECTIONS else 1] for place, _ in located}:
            set_aside[part] = _at(data, part[:-1]).pop(part[-1], None)
        data.setdefault("time", _STAND_IN_TIME)


def _name_meant(document: Document, place: Place) -> str | None:
    """An override with a misspelt name begins a new device, which lacks its other keys."""
    if place[0] not in _NAMED_SECTIONS or place[:2] not in document.overridden:
        return None
    names = document.data.get(str(place[0]), {})
    return nearest(str(place[1]), (n for n in names if (place[0], n) not in document.overridden))


def checked_options(kind: type[OptionsT], options: dict[str, Any]) -> OptionsT:
    """A command's options, with every fault named as in a scenario."""
    data = plain(options)
    try:
        return kind.model_validate(data)
    except ValidationError as failure:
        faults = _faults(failure, data, kind)
        raise InputError(
            *(f"{'.'.join(map(str, at))}: {cause}" if at else cause for at, cause in faults)
        ) from None


def validate_as(kind: type[OptionsT], document: Document, problems: Problems) -> OptionsT | None:
    """A file other than a scenario. A place that already has a fault gets no second one."""
    try:
        return kind.model_validate(document.data)
    except ValidationError as failure:
        for place, cause in _faults(failure, document.data, kind):
            if not problems.has(place):
                problems.add(place, cause)
    return None


def _faults(
    failure: ValidationError, data: Any, kind: type[BaseModel]
) -> Iterator[tuple[Place, str]]:
    for error in failure.errors():
        place, keys = _locate(error, data, kind)
        if error["type"] == "extra_forbidden":
            yield place, f"unknown key; {suggest(str(place[-1]), keys)}"
        else:
            yield place, _describe(place, error)[1]


def _at(data: Any, place: Place) -> Any:
    for key in place:
        data = data[key]
    return data


def _locate(
    error: ErrorDetails, data: Any, top: type[BaseModel] = ScenarioSpec
) -> tuple[Place, list[str]]:
    """An error's place without pydantic's union tags, and the keys that are valid there."""
    place: list[str | int] = []
    models: list[type[BaseModel]] = [top]
    keys: list[str] = []
    naming, annotation = False, None
    for at, part in enumerate(error["loc"], 1):
        if isinstance(part, int) and not isinstance(data, list):
            continue  # one item that stands for a list of one
        # A user's key may be spelt like a tag, but nothing follows an unknown key.
        is_tag = str(part).startswith("<") and at < len(error["loc"]) and not naming
        if (isinstance(part, int) and part < len(data)) or (
            isinstance(data, dict) and part in data and not is_tag
        ):
            data = data[part]
        elif str(part).startswith("<"):
            models = _models_in(annotation, part) or models
            continue
        place.append(part)
        if naming or isinstance(part, int) or not models:
            naming = False
            continue
        fields = {field.alias or key: field for key, field in models[0].model_fields.items()}
        keys = list(fields)
        if part in fields:
            annotation = fields[part].annotation
            naming = getattr(annotation, "__origin__", None) is dict
            models = _models_in(annotation)
    return tuple(place), keys


def _models_in(annotation: Any, tag: str | int | None = None) -> list[type[BaseModel]]:
    """With a `tag`, only those in that choice of a union."""
    arguments = get_args(annotation)
    if any(isinstance(each, Tag) and each.tag == tag for each in arguments):
        tag = None
    is_model = isinstance(annotation, type) and issubclass(annotation, BaseModel)
    inner = [model for argument in arguments for model in _models_in(argument, tag)]
    return [annotation] if is_model and tag is None else inner


def _describe(place: Place, error: ErrorDetails) -> tuple[Place, str]:
    kind, given = error["type"], error["input"]
    shown = repr(given) if len(repr(given)) <= 50 else repr(given)[:47] + "..."
    if kind == "missing":
        return place, "is required"
    if kind == "value_error":
        return place, str(error["ctx"]["error"])
    if kind == "union_tag_invalid":
        name = str(given["type"])
        if place[-1] == "forecast":
            return place, f"'{name}' is not a forecast; {suggest(name, FORECAST_SPECS)}"
        return (*place, "type"), f"'{name}' is not a controller; {suggest(name, CONTROLLER_SPECS)}"
    if kind in ("model_type", "dict_type"):
        examples = {"controller": "type: idle", "reserve": "kw: 50", "ratchet": "share: 0.8"}
        example = f"{{{examples.get(str(place[-1]), 'key: value')}}}"
        return place, f"must be keys with values, such as {example}, not {shown}"
    cause = error["msg"].replace("Input should", "must").partition(", unable to parse")[0]
    return place, f"{cause}, not {shown}" if cause.startswith("must") else cause
