"""Scenario keys that name a user's class."""

from typing import Annotated, Any, Self

from pydantic import ConfigDict, Field, PlainSerializer, PlainValidator, model_validator
from pydantic.json_schema import SkipJsonSchema

from gridloom.scenario.fields import Spec


class HeldObject:
    """Holds a Python object, so that copying a scenario leaves it as it is."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __str__(self) -> str:
        return (self.value if isinstance(self.value, type) else type(self.value)).__name__


def is_object(value: Any) -> bool:
    """Whether a value is none that a scenario file could hold."""
    return not isinstance(value, dict | list | str | int | float | Spec | None)


def from_object(value: Any) -> Any:
    return {"object": value} if is_object(value) else value


def _live(value: Any) -> HeldObject:
    if not is_object(value):
        raise ValueError(f"stands for a Python object ({value}), which only Python can pass")
    return value if isinstance(value, HeldObject) else HeldObject(value)


class CodeSpec(Spec):
    model_config = ConfigDict(serialize_by_alias=True)

    file: str | None = None
    class_name: str | None = Field(default=None, alias="class")
    object: SkipJsonSchema[
        Annotated[
            Any,
            PlainValidator(_live),
            PlainSerializer(lambda live, info: str(live) if info.mode_is_json() else live),
        ]
    ] = None
    parameters: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        self.check_source()
        return self

    def check_source(self) -> None:
        if self.object is not None:
            self._refuse_beside("an object", "file", "class_name")
        elif self.file is None:
            raise ValueError("needs `file`, the Python file with your class")
