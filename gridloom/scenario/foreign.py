"""Scenario keys of foreign simulators, and of the series that come from them."""

from datetime import timedelta
from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Discriminator, Field, Tag, model_validator

from gridloom.scenario.code import CodeSpec
from gridloom.scenario.fields import Duration, Positive, Spec
from gridloom.scenario.series import Series


class WireSpec(Spec):
    simulator: str
    attribute: str


class FeedSpec(WireSpec):
    max_kw: Positive | None = None
    unit: Literal["W", "kW", "MW"]
    sign: Literal[1, -1]


def _is_foreign(value: Any) -> bool:
    return isinstance(value, WireSpec) or (isinstance(value, dict) and "simulator" in value)


SeriesOrFeed = Annotated[
    Annotated[Series, Tag("<series>")] | Annotated[FeedSpec, Tag("<feed>")],
    Discriminator(lambda value: "<feed>" if _is_foreign(value) else "<series>"),
]


class TapSpec(Spec):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    series: str
    unit: str
    sign: Literal[1, -1]


_Input = Annotated[
    Annotated[TapSpec, Tag("<tap>")] | Annotated[WireSpec, Tag("<wire>")],
    Discriminator(lambda value: "<wire>" if _is_foreign(value) else "<tap>"),
]


class SimulatorSpec(CodeSpec):
    python: Annotated[str, Field(pattern=r"^[\w.]+:\w+$")] | None = None
    command: Annotated[list[str], Field(min_length=1)] | None = None
    timeout: Duration = timedelta(seconds=60)
    files: dict[str, str] = Field(default_factory=dict)
    model: str
    model_parameters: dict[str, Any] = Field(default_factory=dict)
    inputs: dict[str, _Input] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        sources = self.python, self.command, self.file, self.object
        if sum(source is not None for source in sources) != 1:
            raise ValueError("needs one of `python` (module:Class), `file` or `command`")
        if self.file is None:
            self._refuse_beside("python or command", "class_name")
        if self.command is None:
            self._refuse_beside("a simulator in this process", "timeout")
        elif not any("{address}" in word for word in self.command):
            raise ValueError("`command` needs the word {address}, to which its process connects")
        return self
