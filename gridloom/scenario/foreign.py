"""Scenario keys of foreign simulators, and of the series that come from them."""

from datetime import timedelta
from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Discriminator, Field, Tag, model_validator

from gridloom.core.foreign import External, Port
from gridloom.scenario.code import CodeSpec
from gridloom.scenario.fields import Duration, Positive, Spec
from gridloom.scenario.series import Series

_FACTORS = {"W": 1e-3, "kW": 1.0, "MW": 1e3, "1": 1.0, "%": 0.01}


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


class PowerPortSpec(Spec):
    attribute: str
    unit: Literal["W", "kW", "MW"]
    sign: Literal[1, -1]

    def port(self) -> Port:
        return Port(self.attribute, self.sign * _FACTORS[self.unit])


class SharePortSpec(Spec):
    attribute: str
    unit: Literal[1, "%"] = 1

    def port(self) -> Port:
        return Port(self.attribute, _FACTORS[str(self.unit)])


class ExternalSpec(Spec):
    simulator: str
    setpoint: PowerPortSpec
    power: PowerPortSpec
    soc: SharePortSpec
    soh: SharePortSpec | None = None

    def ports(self) -> External:
        ports = self.setpoint.port(), self.power.port(), self.soc.port()
        return External(self.simulator, *ports, self.soh.port() if self.soh else None)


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
    model: str | None = None
    model_parameters: dict[str, Any] = Field(default_factory=dict)
    inputs: dict[str, _Input] = Field(default_factory=dict)
    substeps: Annotated[int, Field(ge=1, le=1_000_000, strict=True)] = 1

    @property
    def is_fmu(self) -> bool:
        return str(self.file).casefold().endswith(".fmu")

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        sources = self.python, self.command, self.file, self.object
        if sum(source is not None for source in sources) != 1:
            raise ValueError("needs one of `python` (module:Class), `file` or `command`")
        if self.file is None:
            self._refuse_beside("python or command", "class_name")
        if self.is_fmu:
            self._refuse_beside("an FMU", "class_name", "model", "model_parameters")
        elif self.model is None:
            raise ValueError("needs `model`, the mosaik model of which an entity is created")
        else:
            self._refuse_beside("a simulator that is not an FMU", "substeps")
        if self.command and not any("{address}" in word for word in self.command):
            raise ValueError("`command` needs the word {address}, to which its process connects")
        return self
