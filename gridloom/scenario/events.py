"""Scenario keys of the events."""

from datetime import timedelta
from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from gridloom.scenario.fields import (
    Duration,
    DurationOrZero,
    Fraction,
    Moment,
    NonNegative,
    Number,
    Spec,
)

_KEYS = {
    "outage": ("formed_by",),
    "trip": ("device",),
    "derate": ("device", "to"),
    "line_out": ("line",),
    "link": ("delay", "jitter", "loss"),
    "sensor": ("series", "noise", "bias", "frozen"),
}


class EventSpec(Spec):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    type: Literal["outage", "trip", "derate", "line_out", "link", "sensor"]
    at: Moment | None = None
    duration: Duration | None = None
    mean_time_to_failure: Duration | None = None
    mean_time_to_repair: Duration | None = None
    formed_by: str | None = None
    device: str | None = None
    to: Annotated[Fraction, Field(lt=1)] | None = None
    line: str | None = None
    delay: DurationOrZero = timedelta(0)
    jitter: DurationOrZero = timedelta(0)
    loss: Fraction = 0.0
    series: str | None = None
    noise: NonNegative = 0.0
    bias: Number = 0.0
    frozen: bool = False

    @model_validator(mode="after")
    def _keys_suit_the_type(self) -> Self:
        own = _KEYS[self.type]
        others = {key for keys in _KEYS.values() for key in keys} - set(own)
        self._refuse_beside(f"type: {self.type}", *sorted(others))
        if lacking := [key for key in own if getattr(self, key) is None and key != "formed_by"]:
            raise ValueError(f"needs `{lacking[0]}`")
        effects = [key for key in own if key != "series"]
        if self.type in ("link", "sensor") and not any(getattr(self, key) for key in effects):
            raise ValueError(f"needs one of {', '.join(effects)}")
        if (self.mean_time_to_failure is None) != (self.mean_time_to_repair is None):
            raise ValueError("mean_time_to_failure and mean_time_to_repair go together")
        if self.mean_time_to_failure is not None:
            self._refuse_beside("mean_time_to_failure", "at", "duration")
        return self
